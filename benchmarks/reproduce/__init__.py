"""The papers' experiments, one module each with a `main(bench)`."""
