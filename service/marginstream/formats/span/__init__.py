"""Reads SPAN's risk parameter files and portfolio files, positional or XML."""
