"""What the container image runs: its build step, its entry point and its health check."""
