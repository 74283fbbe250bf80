"""SPAN's own files: risk parameters, positional or XML, and portfolios."""
