"""An operator's tools, which audit, repartition or replay what a deployment does."""
