"""One job over many files: finding them, naming the outputs, and sharing out the work."""
