"""The plug-in for SPAN."""
