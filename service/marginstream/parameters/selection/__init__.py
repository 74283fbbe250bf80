"""Finds the parameter files in folders, and chooses the ones that make up a set."""
