"""Averages voxels that look alike in a cleaned guide."""

from filters.core.method import Method
from filters.patches import stages
from filters.patches.noise_model import PARAMETERS

METHOD = Method(
    name="guided-nlm",
    summary="Averages voxels that look alike in a cleaned guide.",
    source="After J. V. Manjón et al., New methods for MRI denoising based on sparseness and self-similarity, 2012",
    parameters=PARAMETERS,
    update=stages.non_local,
    stable_step=None,
    iterations=1,
    prepare=stages.prepare,
    bytes_per_voxel=16,
)
