"""Clearing-house margin for every account, streamed from Kafka."""
