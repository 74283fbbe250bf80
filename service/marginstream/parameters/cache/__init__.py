"""Keeps parsed parameter files on disk, so that a restart need not parse them again."""
