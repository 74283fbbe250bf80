"""Connections, topics and the Kafka protocol."""
