"""Builds the events that tell workers which parameter set to use."""
