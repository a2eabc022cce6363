"""Filters that compare or transform small blocks of voxels, to remove Gaussian noise of a known level."""
