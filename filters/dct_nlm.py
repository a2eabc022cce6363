"""DCT shrinkage and guided non-local means together."""

from filters.core.method import Method
from filters.patches import stages
from filters.patches.noise_model import PARAMETERS

METHOD = Method(
    name="dct-nlm",
    summary="DCT shrinkage and guided non-local means together.",
    source="After J. V. Manjón et al., New methods for MRI denoising based on sparseness and self-similarity, 2012",
    parameters=PARAMETERS,
    update=stages.non_local,
    stable_step=None,
    iterations=1,
    prepare=stages.prepare,
    bytes_per_voxel=16,
)
