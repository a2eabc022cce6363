"""`denoise --joint`, and complex data. Frames go in groups, and a group in bricks, so memory is bounded."""
