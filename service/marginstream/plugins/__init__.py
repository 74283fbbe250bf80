"""Connects each margin method to the rest of the program.

A method's arithmetic is in `methods`, its file readers are in `formats`, and its sample data is in `synthetic`. Its
plug-in gathers those parts behind the `MarginMethod` interface, and `registry` lists the plug-ins.
"""
