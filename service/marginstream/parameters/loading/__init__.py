"""Turns parameter files into a version that can margin positions."""
