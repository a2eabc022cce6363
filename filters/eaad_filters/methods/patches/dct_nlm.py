"""The sliding DCT and the non-local means that it guides, blended voxel by voxel."""

from eaad_filters.methods.patches.blend import blend
from eaad_filters.methods.patches.engine import add_guided_means, denoiser

METHOD = denoiser(
    "dct-nlm",
    "Blends dct and guided-nlm; the least error under Gaussian noise.",
    add_guided_means,
    blend,
    bytes_per_voxel=24,
    passes=5,
)
