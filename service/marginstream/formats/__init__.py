"""Files in, files out. No margin arithmetic."""
