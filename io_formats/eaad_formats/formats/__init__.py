"""A module or a folder for each file format."""
