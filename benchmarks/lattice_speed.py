"""Diffusion on BCC against CC for each site, the designer's time, and the renderer's."""

from __future__ import annotations

import functools

import numpy as np

import eaad
from benchmarks.common import TOOTH, Bench, best_time, print_table, run_command
from eaad.jobs.lattices.resampling import Resampled
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom
from eaad.volumes.grids import grid_of
from eaad.volumes.sources import ArraySource, gather
from eaad_filters.lattices.design.designer import design
from eaad_filters.lattices.design.lattice import Lattice
from eaad_filters.methods.registry import find_method
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_formats.core.resources import default_threads

STEPS = 5


def nanoseconds_per_site(volume: eaad.Volume, order: int) -> float:
    method, grid = find_method("eaad"), grid_of(volume.header)
    update = method.update(method.resolve({"order": order}, grid), grid)
    scene = MemoryScene(grid, default_threads(), u=volume.data.T)
    scene.apply(update, 2)
    return best_time(lambda: scene.apply(update, STEPS), 5) / STEPS / grid.voxels * 1e9


def diffusion() -> None:
    grids = ((160, 160, 160), "cc"), ((127, 127, 254), "bcc")
    volumes = [add_noise(phantom("head", shape, lattice=lattice), "gaussian", 20) for shape, lattice in grids]
    rows = []
    for order in (2, 4):
        cc, bcc = (nanoseconds_per_site(volume, order) for volume in volumes)
        rows.append((order, f"{cc:.2f}", f"{bcc:.2f}", f"{bcc / cc:.2f}"))
    print_table("One step of eaad on 4.1 million sites", ("order", "CC, ns a site", "BCC", "ratio"), rows)


def designer() -> None:
    rows = []
    for derivative, order in (("x", 6), ("xy", 6), ("x", 8)):
        row: list[object] = [derivative, order]
        for aim in ("error", "weights"):
            work = functools.partial(design, Lattice.named("bcc"), derivative, order, None, aim)
            row.append(f"{best_time(work) * 1e3:.0f} ms, {len(work().stencil.weights)} weights")
        rows.append(row)
    print_table("Designing on BCC", ("derivative", "order", "least error", "fewest weights"), rows)


def renderer(bench: Bench) -> None:
    tooth = eaad.read(bench.data / TOOTH)
    made = {
        "noisy tooth": add_noise(tooth, "poisson", 6 * float(np.max(tooth.data)) / 255),
        "tooth on BCC": gather(Resampled(ArraySource(tooth.with_data(tooth.data / 1), "tooth"), "bcc")),
    }
    paths = {"tooth": bench.data / TOOTH}
    for name, volume in made.items():
        paths[name] = bench.out / f"{name.replace(' ', '-')}.nrrd"
        eaad.write(paths[name], volume, force=True)
    paths["angiogram"] = bench.data / "aneurism.nrrd"

    def seconds(name: str, mode: str) -> str:
        picture = bench.out / f"render-{name.replace(' ', '-')}-{mode}.png"
        command = "render", paths[name], "-o", picture, "--mode", mode, "--force", "--quiet"
        return f"{min(run_command(*command)[0] for _ in range(2)):.2f}"

    modes = "iso", "dvr", "mip"
    rows = ((name, *(seconds(name, mode) for mode in modes)) for name in paths)
    print_table("eaad render at 800×800, whole command, seconds", ("volume", *modes), rows)


def main(bench: Bench) -> None:
    diffusion()
    designer()
    renderer(bench)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
