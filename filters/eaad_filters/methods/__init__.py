"""The methods, with a folder for each family, and their registry."""
