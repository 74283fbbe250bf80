"""An operator's tools for a running deployment."""
