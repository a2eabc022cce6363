"""Makes the weights of the network in `filters/patches/blend.py`."""
