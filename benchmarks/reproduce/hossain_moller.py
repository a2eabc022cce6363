"""The experiments of Hossain and Möller, Edge Aware Anisotropic Diffusion for 3D Scalar Data (2010)."""

import math

import numpy as np
from scipy import ndimage

import eaad
from benchmarks.common import BRAINWEB, TOOTH, Bench, print_table
from benchmarks.reproduce import _table1
from eaad.jobs.diffusion import Diffusion
from eaad.metrics import evaluate
from eaad.pictures.figures import picture
from eaad.pictures.panel import Column, Panel
from eaad.pictures.sections import sections_of
from eaad.pictures.view import View
from eaad.running.filtering import Filtering
from eaad.running.settings import Settings
from eaad.side_outputs.trace import Trace
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom
from eaad.volumes.sources import ArraySource, as_volume
from eaad_formats.core.resources import default_threads

ANGIOGRAM = "aneurism.nrrd"
GREY_LEVELS = 0, 255
TABLE_1_STEPS = 7
TOOTH_SNR = 12.8
TOOTH_PAPER = {
    "gaussian": "like Poisson",
    "poisson": "25.76",
    "speckle": "over 24.5",
    "salt-pepper": "the best",
}
TIME_STEPS = 0.1, 0.25, 0.4, 0.5, 0.55, 0.6
VESSEL_LEVEL = 40


def source(data: np.ndarray) -> ArraySource:
    return ArraySource(as_volume(data), "volume")


def rms(difference: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(difference), dtype=np.float64))


def show(bench: Bench, name: str, volumes: dict[str, np.ndarray], **options) -> None:
    view = View(threads=default_threads(), **options)
    view.save([view.take(source(data), title) for title, data in volumes.items()], bench.out / name, True)


def table_1(bench: Bench) -> None:
    clean, rows = bench.grey(BRAINWEB), []
    for kind, noise in _table1.NOISES.items():
        noisy = _table1.corrupt(clean, kind)
        before = _table1.score(clean, noisy)
        after = _table1.score(clean, eaad.diffuse(noisy, iters=TABLE_1_STEPS))
        excess = after.mse / _table1.PAPER["eaad"][kind][0] - 1
        cells = *_table1.beside_paper(before, "noisy", kind), *_table1.beside_paper(after, "eaad", kind)
        rows.append((f"{kind} {noise['level']}", *cells, f"{excess:+.1%}"))
    headings = [f"{stage} {metric}" for stage in ("noisy", "filtered") for metric in ("MSE", "SSIM", "QILV")]
    title = f"Table 1 at {TABLE_1_STEPS} steps, with the paper's figures in brackets"
    print_table(title, ("noise", *headings, "MSE against the paper"), rows)


def tooth(bench: Bench) -> None:
    clean, rows = bench.grey(TOOTH), []
    for kind, paper in TOOTH_PAPER.items():
        noisy = add_noise(clean, kind, snr=TOOTH_SNR, seed=0)
        filtered = eaad.diffuse(noisy, preset="denoising", intensity_range=GREY_LEVELS)
        rows.append((kind, *(f"{evaluate(clean, each).snr:.2f}" for each in (noisy, filtered)), paper))
        volumes = {"original": clean, f"{kind} noise": noisy, "filtered": filtered}
        options = {"normals": [1], "window": (-3, 258), "profile": 2, "histogram": True}
        show(bench, f"tooth_{kind}.png", volumes, **options)
    print_table("The tooth at 25 steps, SNR in dB", ("noise", "noisy", "filtered", "paper"), rows)


def trace(data: np.ndarray, dt: float, truth: np.ndarray | None, guard: str) -> tuple[np.ndarray, np.ndarray]:
    """D(n) and S(n). Given a truth, D is measured from it."""
    observer = Trace(open_reference=None if truth is None else lambda resources: source(truth))
    job = Diffusion.choose(None, "denoising", {"dt": dt, "guard": guard}, allow_unstable=True)
    Filtering(job, source(data), Settings(GREY_LEVELS), side_outputs=[observer]).to_volume()
    distances = [row["D"] if truth is None else math.sqrt(row["mse"]) for row in observer.rows]
    return np.array(distances), np.array([row["S"] for row in observer.rows])


def stability(bench: Bench) -> None:
    clean = bench.grey(BRAINWEB)
    spheres = add_noise(phantom("spheres", (64, 64, 64)).data, level=10, seed=0)
    cases = {
        "clean BrainWeb": (clean, None, "off"),
        "noisy BrainWeb": (_table1.corrupt(clean, "gaussian"), clean, "off"),
        "random 40³": (np.random.default_rng(0).uniform(*GREY_LEVELS, (40, 40, 40)), None, "off"),
        "noisy spheres": (spheres, None, "off"),
        "noisy spheres, guarded": (spheres, None, "on"),
    }
    rows = []
    with picture(bench.out / "stability.png", True, (13, 5)) as figure:
        grid = figure.subplots(2, len(cases), sharex=True)
        for (above, below), (name, (data, truth, guard)) in zip(grid.T, cases.items(), strict=True):
            curves = [trace(data, dt, truth, guard) for dt in TIME_STEPS]
            for dt, (distances, speeds) in zip(TIME_STEPS, curves, strict=True):
                above.plot(distances, label=f"Δt = {dt}")
                below.semilogy(speeds)
            highest = max(distances.max() for distances, _ in curves[: TIME_STEPS.index(0.5) + 1])
            label = "D(n)" if truth is None else "D(n), from the clean volume"
            above.set(title=name, ylim=(0, 1.5 * highest), ylabel=label)
            below.set(xlabel="iteration n", ylabel="S(n)")
            rows.append(
                (
                    name,
                    *(
                        f"{float(f'{speeds[-1]:.3g}'):g}" + " ↑" * int(speeds[-1] > speeds[-2])
                        for _, speeds in curves
                    ),
                )
            )
        figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=len(TIME_STEPS))
    print_table("S(25) for each time step; ↑ if it is rising", ("volume", *map(str, TIME_STEPS)), rows)


def sensitivity(bench: Bench) -> None:
    clean, rows, shown = bench.grey(TOOTH), [], {}
    steepness = ndimage.gaussian_gradient_magnitude(clean, 1)
    weak, strong = (steepness > 10) & (steepness < 20), steepness > 40
    for preset, name, values in (("smoothing", "sigma", (1, 2, 10)), ("km-40", "k", (20, 40, 80))):
        results = [
            eaad.diffuse(clean, preset=preset, intensity_range=GREY_LEVELS, **{name: value})
            for value in values
        ]
        for value, result in zip(values, results, strict=True):
            change, shown[f"{name} {value}"] = result - clean, result
            departure = rms(result - results[0]) / rms(results[0] - clean)
            figures = rms(change), rms(change[weak]), rms(change[strong])
            sizes = (f"{each:.2f}" for each in (*figures, figures[2] / figures[1]))
            rows.append((f"{name} {value}", *sizes, f"{departure:.0%}"))
    headings = "setting", "RMS change", "at weak edges", "at strong edges", "strong / weak", "departure"
    print_table("Sigma against KM's k on the clean tooth, 35 steps of 0.05", headings, rows)
    pictured = {"original": clean} | {name: shown[name] for name in ("sigma 1", "sigma 10", "k 40", "k 80")}
    show(bench, "sensitivity.png", pictured, normals=[1], histogram=True)


def angiogram(bench: Bench) -> None:
    original = bench.grey(ANGIOGRAM)
    volumes = {"original": original} | {
        f"order {order}": eaad.diffuse(original, preset="angiography", order=order) for order in (2, 4)
    }
    touching = np.ones((3, 3, 3), bool)
    bright = original > VESSEL_LEVEL
    pieces, _ = ndimage.label(bright, touching)
    sizes = np.bincount(pieces[bright])
    tree = pieces == sizes.argmax()
    fine = tree & ~ndimage.maximum_filter(ndimage.minimum_filter(tree, 3), 5)
    specks = bright & (sizes[pieces] < 10)
    rows, columns = [], []
    for name, data in volumes.items():
        shares = (f"{np.mean(data[part] > VESSEL_LEVEL):.1%}" for part in (tree, fine, specks))
        rows.append((name, *shares, f"{data[fine].mean():.1f}"))
        columns.append(Column(name, sections_of(as_volume(data.max(axis=2)))))
    headings = "volume", "vessel tree", "its fine vessels", "specks", "mean value of the fine vessels"
    print_table(f"The angiogram: voxels still above {VESSEL_LEVEL}", headings, rows)
    panel = Panel(columns, GREY_LEVELS)
    with picture(bench.out / "angiogram.png", True, panel.size) as figure:
        panel.draw(figure)[0][0].set_ylabel("maximum along z")


def main(bench: Bench) -> None:
    for experiment in (table_1, tooth, stability, sensitivity, angiogram):
        experiment(bench)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
