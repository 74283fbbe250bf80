"""The work on one input partition: restore its state, then fetch, compute and commit."""
