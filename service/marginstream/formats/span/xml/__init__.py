"""Reads SPAN XML risk parameter files, in file format 4.00."""
