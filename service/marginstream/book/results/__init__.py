"""From the holdings that have changed to the results and alerts that are published."""
