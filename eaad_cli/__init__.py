"""The `eaad` command: options, progress and error text. Internal, and without numerics."""
