"""Non-local means of the noisy voxels, with weights from the sliding DCT's estimate."""

from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.parameters import Values
from eaad_filters.methods.patches.engine import SOURCE, add_guided_means
from eaad_filters.methods.patches.guided_mean import GUIDE, NARROW, RESULTS
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.solver.scene import Scene


def remove(scene: Scene, noise: GaussianNoise, values: Values) -> None:
    add_guided_means(scene, noise)
    scene.apply(sweep(scene.grid, u=GUIDE.here + NARROW.here))
    scene.drop(GUIDE.name, *RESULTS)


SUMMARY = "Averages voxels that look alike in a cleaned copy; good on sharp edges."
METHOD = Denoiser("guided-nlm", SUMMARY, SOURCE, remove, passes=5, bytes_per_voxel=25, revision=1)
