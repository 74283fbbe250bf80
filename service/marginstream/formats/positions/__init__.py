"""Position files: JSCC's CSV and JSON, plain tables, and SPAN portfolio files."""
