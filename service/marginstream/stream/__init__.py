"""Lanes, ownership, state records, topics and metrics: all that knows Kafka."""
