"""Sliding DCT: hard thresholding of small blocks gives the pilot for Wiener filtering of large ones."""

from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.patches.engine import PILOT, SOURCE, STRIDE, add_pilot, wiener
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.solver.scene import Scene

_STRIDE = Parameter(
    "stride", STRIDE, "Rows and planes from block to block; higher is quicker.", kind=int, least=1, most=4
)


def remove(scene: Scene, noise: GaussianNoise, values: Values) -> None:
    add_pilot(scene, noise)
    scene.apply(wiener(scene.grid, noise, stride=values["stride"]))
    scene.drop(PILOT.name)


SUMMARY = "Removes Gaussian noise from the DCT of overlapping blocks; good on texture."
METHOD = Denoiser("dct", SUMMARY, SOURCE, remove, (_STRIDE,), passes=2, bytes_per_voxel=13, revision=1)
