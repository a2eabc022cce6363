"""Souza, Udupa and Madabhushi's Table 2: areas under the FOC curves of white matter in BrainWeb T1."""

from collections.abc import Iterator

import numpy as np

import eaad
from benchmarks.common import BRAINWEB, Bench, print_table
from eaad.jobs.diffusion import Diffusion
from eaad.jobs.foc.characteristics import Tracer
from eaad.jobs.foc.plot import SIZE, draw_characteristics
from eaad.pictures.figures import picture
from eaad.running.settings import Settings
from eaad.simulation.added_noise import add_noise
from eaad.volumes.sources import ArraySource, as_volume

STEPS = 200
WHITE_MATTER = 3
WHITE_MATTER_LEVEL = 150  # BrainWeb's noise is Rician, as a percentage of the brightest tissue
PAPER = {3: "0.915, 0.871, 0.729", 7: "0.906, 0.860, 0.751", 9: "0.903, 0.864, 0.755"}
FILTERS = {
    "generalized": (None, "souza-generalized"),
    "ball": (None, "souza-ball"),
    "complex": (None, "souza-complex"),
    "generalized, defaults": ("generalized-scale", None),
    "ball, defaults": ("ball-scale", None),
}


def phantoms(bench: Bench) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Slice thickness, voxels and white matter. Of the 1 mm volume the middle 40 slices, to save time."""
    white = eaad.read(bench.data / "brainweb_crisp_resampled180.nii.gz").data == WHITE_MATTER
    yield 1, bench.grey(BRAINWEB)[:, :, 70:110], white[:, :, 70:110]
    thick = bench.grey("brainweb_t1_pn0_5mm.nii.gz")
    x, y = (np.rint(np.linspace(0, white.shape[axis] - 1, thick.shape[axis])).astype(int) for axis in (0, 1))
    yield 5, thick, white[x][:, y].reshape(*thick.shape, 5).mean(axis=-1) > 0.5


def main(bench: Bench) -> None:
    areas, contrasts = [], []
    for thickness, clean, white in phantoms(bench):
        for percent, paper in PAPER.items():
            noisy = add_noise(clean, "rician", percent / 100 * WHITE_MATTER_LEVEL, seed=percent)
            volume, labels = (
                ArraySource(as_volume(each, (1, 1, thickness)), "BrainWeb") for each in (noisy, white)
            )
            tracer = Tracer(volume, labels, 1, Settings())
            curves = {
                name: tracer.trace(Diffusion.choose(*how, {"iters": STEPS})) for name, how in FILTERS.items()
            }
            case = f"{thickness} mm", f"{percent}%"
            areas.append([*case, *(f"{curve.area:.3f}" for curve in curves.values()), paper])
            contrasts.append([*case, *(f"{curve.relative_contrast[-1]:.2f}" for curve in curves.values())])
            if percent == 7:
                with picture(bench.out / f"souza_{thickness}mm.png", True, SIZE) as figure:
                    draw_characteristics(figure, curves)
    headings = "slices", "noise", *FILTERS
    print_table("Souza et al., Table 2: area under the FOC curve", [*headings, "paper's first three"], areas)
    print_table(f"Relative contrast left after {STEPS} steps", headings, contrasts)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
