"""`denoise --joint`, and complex data. Frames go in groups, and a group in chunks, so memory is bounded."""
