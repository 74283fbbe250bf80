"""Reads the parameter files of JSCC's VaR method."""
