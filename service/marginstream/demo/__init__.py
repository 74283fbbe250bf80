"""The `demo` and `demo-feed` commands, which send a synthetic market through Kafka."""
