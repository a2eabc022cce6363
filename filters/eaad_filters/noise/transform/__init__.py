"""The way to even, Gaussian noise, and the way back."""
