"""The wire contract of /v1. schemas/openapi.json is generated from it."""
