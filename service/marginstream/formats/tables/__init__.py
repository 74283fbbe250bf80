"""Reads records with named columns from CSV, .xlsx or JSON as people save them, for position and result files."""
