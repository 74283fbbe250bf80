"""The routes of /v1, and the structs of their requests and answers.

schemas/openapi.json is generated from these, so their names and fields are public, and their docstrings appear in it.
"""
