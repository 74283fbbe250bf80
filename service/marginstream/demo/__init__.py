"""The `demo` and `demo-feed` commands, which send a synthetic market's trades through Kafka."""
