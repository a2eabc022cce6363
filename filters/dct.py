"""Shrinks the DCT coefficients of overlapping blocks."""

from filters.core.method import Method
from filters.patches import stages
from filters.patches.noise_model import PARAMETERS

METHOD = Method(
    name="dct",
    summary="Shrinks the DCT coefficients of overlapping blocks.",
    source="After J. V. Manjón et al., New methods for MRI denoising based on sparseness and self-similarity, 2012",
    parameters=PARAMETERS,
    update=stages.wiener,
    stable_step=None,
    iterations=1,
    prepare=stages.prepare,
    bytes_per_voxel=16,
)
