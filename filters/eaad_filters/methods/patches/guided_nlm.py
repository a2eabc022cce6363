"""Non-local means of the noisy voxels, with weights from the sliding DCT's estimate."""

from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.engine import add_guided_means, denoiser
from eaad_filters.methods.patches.guided_mean import GUIDE, NARROW
from eaad_filters.methods.patches.noise_model import Noise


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
