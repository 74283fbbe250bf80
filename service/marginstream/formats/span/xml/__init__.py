"""SPAN XML, file format 4.00."""
