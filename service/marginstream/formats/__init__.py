"""Readers and writers of the files that marginstream takes and gives. No margin is computed here."""
