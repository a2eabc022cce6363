"""Lin and Shi's Table 1 on another photograph, their automatic stop, and the same comparison in 3D."""

import numpy as np
from skimage import color, data

import eaad
from benchmarks.common import BRAINWEB, Bench, print_table, psnr
from eaad.jobs.diffusion import Diffusion
from eaad.pictures.figures import picture
from eaad.running.filtering import Filtering
from eaad.running.settings import Settings
from eaad.simulation.added_noise import add_noise
from eaad.volumes.sources import ArraySource, as_volume

# For each half-width of uniform noise: steps, and thin-edge less Catté on the whole, flat and edge areas.
PAPER = {15: (16, 1.18, -0.02, 2.16), 30: (34, 1.06, -0.01, 1.91), 50: (46, 1.64, 0.11, 2.17)}
# Rows and columns of the camera man: all of it, the sky, and the camera.
AREAS = np.s_[:, :], np.s_[20:100, 380:480], np.s_[130:210, 240:330]


def thin_edge(noisy: np.ndarray, **given: str) -> tuple[np.ndarray, int]:
    """The result, and the number of steps that the automatic stop chose."""
    job = Diffusion.choose(None, "lin-shi", given)
    filtering = Filtering(job, ArraySource(as_volume(noisy), "the image"), Settings((0, 255)))
    return filtering.to_volume().data.reshape(noisy.shape), filtering.report()["iterations"]


def both(noisy: np.ndarray, **given: str) -> tuple[np.ndarray, np.ndarray, int]:
    thin, steps = thin_edge(noisy, **given)
    return (
        thin,
        eaad.diffuse(noisy, preset="lin-shi-catte", iters=steps, intensity_range=(0, 255), **given),
        steps,
    )


def table_1(bench: Bench) -> None:
    clean, rows, shown = data.camera().astype(np.float32), [], {}
    for diffusivity in "rational", "exponential":
        for width, (paper_steps, *paper_gains) in PAPER.items():
            noisy = add_noise(clean, "uniform", width, seed=width)
            thin, catte, steps = both(noisy, diffusivity=diffusivity)
            scores = np.array([[psnr(clean[area], each[area]) for area in AREAS] for each in (thin, catte)])
            gains = (
                f"{ours:+.2f} ({its:+.2f})"
                for ours, its in zip(scores[0] - scores[1], paper_gains, strict=True)
            )
            overall = (f"{score:.2f}" for score in (psnr(clean, noisy), scores[1, 0], scores[0, 0]))
            rows.append([diffusivity, f"±{width}", f"{steps} ({paper_steps})", *overall, *gains])
            if (diffusivity, width) == ("rational", 30):
                shown = {"clean": clean, "uniform noise ±30": noisy, "Catté": catte, "thin-edge": thin}
    print_table(
        "Lin and Shi, Table 1, on the camera man: PSNR and gain over Catté in dB (the paper's in brackets)",
        ["diffusivity", "noise", "steps", "noisy", "Catté", "thin-edge", "gain", "flat area", "edge area"],
        rows,
    )
    with picture(bench.out / "lin_shi.png", True, (10, 2.8)) as figure:
        for axes, (title, image) in zip(figure.subplots(1, 4), shown.items(), strict=True):
            axes.imshow(image[80:336, 150:406], vmin=0, vmax=255)
            axes.set_title(title)
            axes.set_axis_off()


def clean_stops(brain: np.ndarray) -> None:
    images = {
        "camera man": data.camera(),
        "astronaut": 255 * color.rgb2gray(data.astronaut()),
        "moon": data.moon(),
        "coins": data.coins(),
        "BrainWeb": brain,
    }
    steps = [thin_edge(image)[1] for image in images.values()]
    print_table("Steps on clean images (the paper: 3 to 5)", list(images), [steps])


def in_3d(brain: np.ndarray) -> None:
    rows = []
    for width in PAPER:
        noisy = add_noise(brain, "uniform", width, seed=width)
        thin, catte, steps = both(noisy)
        rows.append([f"±{width}", steps, *(f"{psnr(brain, each):.2f}" for each in (noisy, catte, thin))])
    print_table("The same on BrainWeb: PSNR in dB", ["noise", "steps", "noisy", "Catté", "thin-edge"], rows)


def main(bench: Bench) -> None:
    brain = bench.grey(BRAINWEB)
    table_1(bench)
    clean_stops(brain)
    in_3d(brain)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
