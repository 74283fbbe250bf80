"""Opens and downloads parameter files, within the places and limits that are allowed."""
