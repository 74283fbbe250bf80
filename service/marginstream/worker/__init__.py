"""The service that turns position changes into margin results."""
