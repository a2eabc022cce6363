"""Sliding DCT: hard thresholding of small blocks gives the pilot for Wiener filtering of large ones."""

from eaad_filters.methods.patches.engine import add_pilot, denoiser, wiener

METHOD = denoiser(
    "dct",
    "Removes Gaussian noise from the DCT of overlapping blocks; good on texture.",
    add_pilot,
    wiener,
    bytes_per_voxel=12,
    passes=2,
)
