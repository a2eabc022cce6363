"""What noise is: a law, a map and a spectrum. Nothing here measures."""
