"""Synthetic data, the local broker and the live view."""
