"""The sources of a noise model: the volume itself, a repeat, a series, or the user."""
