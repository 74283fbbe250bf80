"""Moves a deployment to another number of partitions."""
