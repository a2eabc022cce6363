"""Hossain's thesis, chapter 4: gradient errors, orders of convergence, and diffusion on BCC against CC."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from unittest import mock

import numpy as np

import eaad
from benchmarks.common import BRAINWEB, Bench, print_table, psnr
from eaad.jobs.lattices.accuracy import convergence_order, surface_errors
from eaad.jobs.lattices.resampling import Resampled
from eaad.jobs.lattices.stencils import plot_coefficients
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom
from eaad.volumes.sources import ArraySource, gather
from eaad_filters.calculus.derivatives import hessian
from eaad_filters.calculus.stencils import CATALOGUE, CORNER_LAPLACIAN, diffusion_stencil
from eaad_filters.core.grid import Grid
from eaad_filters.lattices.splines.spline import site_positions
from eaad_filters.methods.curvature import surface as curvature

GREY = (0, 255)
MOST_STEPS = 40


def scheme(coupled: bool) -> AbstractContextManager[object]:
    """Without the coupling, BCC diffusion uses tables C.2 and C.4 and nothing else."""
    return nullcontext() if coupled else mock.patch.object(curvature, "coupled_hessian", hessian)


def table_4_2() -> None:
    rows: dict[tuple[str, str], list[str]] = {}
    for each in surface_errors():
        cells = [f"{each[f'{k}_error']:#.3g} ({each[f'thesis_{k}_error']:#.3g})" for k in ("vector", "angle")]
        rows.setdefault((each["lattice"].upper(), each["filter"]), []).extend(cells)
    headings = "lattice", "filter", "radial: vector", "angle", "Marschner-Lobb: vector", "angle"
    print_table(
        "Table 4.2, with the thesis's figures in brackets", headings, [(*k, *v) for k, v in rows.items()]
    )
    orders = [(each.name, each.order, f"{convergence_order(each):.2f}") for each in CATALOGUE.values()]
    print_table("Orders of convergence", ("filter", "EF", "measured"), orders)


def best_psnr(clean: eaad.Volume, order: int) -> str:
    volume, scores = add_noise(clean, "gaussian", 25, seed=1), []
    for _ in range(MOST_STEPS):
        volume = eaad.diffuse(volume, iters=1, order=order, intensity_range=GREY)
        scores.append(psnr(clean.data, volume.data))
    return f"{max(scores):.2f} ({np.argmax(scores) + 1})"


def denoising(bench: Bench) -> None:
    pairs = {
        name: (phantom(name, (77,) * 3), phantom(name, (61, 61, 122), lattice="bcc"))
        for name in ("spheres", "vessels", "head")
    }
    brain = eaad.Volume.from_array(bench.grey(BRAINWEB)[50:127, 70:147, 50:127])
    pairs["BrainWeb block, resampled"] = brain, gather(Resampled(ArraySource(brain, "brain"), "bcc"))
    rows = []
    for name, (cc, bcc) in pairs.items():
        for order in (2, 4):
            rows.append([name, order, best_psnr(cc, order), best_psnr(bcc, order)])
            with scheme(coupled=False):
                rows[-1].append(best_psnr(bcc, order))
    title = (
        f"Gaussian noise of 25 (20.2 dB) on 0.45 million sites: best PSNR within {MOST_STEPS} steps (step)"
    )
    print_table(title, ("volume", "order", "CC", "BCC", "BCC, uncoupled"), rows)


def fastest_growth(order: int, coupled: bool) -> tuple[float, np.ndarray]:
    """The largest eigenvalue of the Hessian's response to a wave, and that wave's frequency in units of π."""
    waves = np.moveaxis(np.indices((41,) * 3), 0, -1).reshape(-1, 3) * np.pi / 40
    response = np.empty((len(waves), 3, 3))
    for a, b in np.ndindex(3, 3):
        weights = diffusion_stencil("bcc", "xx" if a == b else "xy", order).weights
        roles = list(dict.fromkeys((a, b, 0, 1, 2)))
        response[:, a, b] = sum(float(w) * np.cos(waves[:, roles] @ site) for site, w in weights.items())
    if coupled:
        corners = CORNER_LAPLACIAN[order].items()
        laplacian = sum(8 * float(w) * (np.cos(d * waves).prod(axis=1) - 1) for d, w in corners)
        response += (laplacian - np.trace(response, axis1=1, axis2=2))[:, None, None] * np.eye(3) / 3
    rates = np.linalg.eigvalsh(response)[:, -1].round(9)
    return float(rates.max()) + 0.0, np.sort(waves[rates.argmax()] / np.pi)


def alternating_share(data: np.ndarray) -> float:
    """The share of the variance at frequencies nearer to the sub-lattices' alternation than to 0."""
    nx, ny, nz = data.shape
    dense = np.zeros((2 * nx, 2 * ny, nz))
    dense[tuple(site_positions(Grid(data.shape, lattice="bcc"), range(nz)).T)] = data - data.mean()
    cosines = np.meshgrid(*(np.cos(2 * np.pi * np.fft.fftfreq(size)) for size in dense.shape), indexing="ij")
    power = np.abs(np.fft.fftn(dense)) ** 2
    return float(power[np.prod(cosines, axis=0) < -1e-9].sum() / power.sum())


def surviving_mode() -> None:
    data = np.random.default_rng(0).uniform(0, 255, (32, 32, 64)).astype(np.float32)
    noise = eaad.Volume(data, eaad.Header(data.shape, data.dtype, lattice="bcc"))
    rows = []
    for coupled in (False, True):
        for order in (2, 4):
            with scheme(coupled):
                left = eaad.diffuse(noise, iters=60, order=order, intensity_range=GREY).data
            rate, wave = fastest_growth(order, coupled)
            growth = f"{rate:.2f} at π·({', '.join(f'{each:.2f}' for each in wave)})" if rate else "none"
            name = "coupled" if coupled else "uncoupled"
            rows.append((name, order, f"{left.std():.1f}", f"{alternating_share(left):.0%}", growth))
    title = f"60 steps on BCC noise: deviation {data.std():.0f}, {alternating_share(data):.0%} alternating"
    print_table(title, ("Hessian", "order", "deviation left", "alternating", "fastest growth"), rows)


def main(bench: Bench) -> None:
    table_4_2()
    plot_coefficients(bench.out / "thesis-taylor-coefficients.png", list(CATALOGUE.values()), force=True)
    denoising(bench)
    surviving_mode()


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
