"""`dct-nlm`, refined by a small neural network."""

from eaad_filters.compiler.fields import U
from eaad_filters.core.parameters import Values
from eaad_filters.methods.patches import dct_nlm
from eaad_filters.methods.patches.engine import SOURCE
from eaad_filters.methods.patches.refiner import refine
from eaad_filters.methods.patches.refiner_features import NOISY
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.solver.scene import Scene


def remove(scene: Scene, noise: GaussianNoise, values: Values) -> None:
    scene.alias(NOISY.name, U.name)
    dct_nlm.remove(scene, noise, values)
    scene.apply(refine(scene.grid, noise))
    scene.drop(NOISY.name)


SUMMARY = "Refines dct-nlm with a small neural network; the least error, in about twice the time."
METHOD = Denoiser("dct-net", SUMMARY, SOURCE, remove, passes=6, bytes_per_voxel=25)
