"""The sliding DCT and the non-local means that it guides, blended voxel by voxel."""

from eaad_filters.core.parameters import Values
from eaad_filters.methods.patches.blend import blend
from eaad_filters.methods.patches.engine import SOURCE, add_guided_means
from eaad_filters.methods.patches.guided_mean import GUIDE, RESULTS
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.solver.scene import Scene


def remove(scene: Scene, noise: GaussianNoise, values: Values) -> None:
    add_guided_means(scene, noise)
    scene.apply(blend(scene.grid, noise))
    scene.drop(GUIDE.name, *RESULTS)


SUMMARY = "Blends dct and guided-nlm; the default of denoise."
METHOD = Denoiser("dct-nlm", SUMMARY, SOURCE, remove, passes=5, bytes_per_voxel=25, revision=1)
