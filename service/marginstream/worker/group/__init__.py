"""Shares the input partitions among the workers."""
