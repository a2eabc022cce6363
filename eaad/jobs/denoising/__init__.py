"""The `denoise` job: measures the noise and removes it, with nothing to tune."""
