"""Reads, writes and compares result files, in JSCC's layouts for VaR and in similar ones for SPAN."""
