"""Non-local means of the noisy voxels, with weights from the sliding DCT's estimate."""

from filters.core.blocks import Operator
from filters.core.grid import Grid
from filters.core.sweep import sweep
from filters.patches.guided_mean import GUIDE, NARROW
from filters.patches.noise_model import Noise
from filters.patches.stages import add_guided_means, denoiser


def finish(grid: Grid, noise: Noise) -> Operator:
    return sweep(grid, u=GUIDE.here + NARROW.here)


METHOD = denoiser(
    "guided-nlm",
    "Averages voxels that look alike in a cleaned copy; good on sharp edges.",
    add_guided_means,
    finish,
    bytes_per_voxel=24,
    passes=5,
)
