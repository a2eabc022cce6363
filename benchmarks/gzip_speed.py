"""Time writing and reading one float32 volume, gzipped and not, beside nibabel, pynrrd and bare file I/O.

    python benchmarks/gzip_speed.py [VOLUME]

Noise is added, as it is the slow case for gzip. Times are the best of several, in processor time.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import nibabel
import nrrd
import numpy as np

import eaad_formats

BRAINWEB = (180, 216, 180)


def best_time(job: Callable[[], object], repeats: int, before: Callable[[], object] = lambda: None) -> float:
    times = []
    for _ in range(repeats):
        before()
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("volume", nargs="?", help="by default, noise on a grid of BrainWeb's size")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    clean = eaad_formats.read(arguments.volume).data if arguments.volume else np.full(BRAINWEB, 100)
    data = np.asfortranarray(clean + np.random.default_rng(0).normal(0, 5, clean.shape), np.float32)
    volume = eaad_formats.Volume.from_array(data)
    image = nibabel.Nifti1Image(data, np.eye(4))

    ours = (lambda path: eaad_formats.write(path, volume), eaad_formats.read)
    packed = (lambda path: eaad_formats.write(path, volume, compress=True), eaad_formats.read)
    by_nibabel = (image.to_filename, lambda path: np.asarray(nibabel.load(path, mmap=False).dataobj))
    cases = [
        ("bare bytes", ".bin", data.T.tofile, lambda path: np.fromfile(path, np.float32)),
        ("eaad", ".nrrd", *ours),
        ("eaad", ".nii", *ours),
        ("nibabel", ".nii", *by_nibabel),
        ("eaad", ".nii.gz", *ours),
        ("nibabel", ".nii.gz", *by_nibabel),
        ("eaad, gzip", ".nrrd", *packed),
        ("pynrrd, gzip", ".nrrd", lambda path: nrrd.write(path, data), nrrd.read),
    ]
    print(f"{data.shape} float32, {data.nbytes / 1e6:.0f} MB\n{'':22}{'write':>9}{'read':>10}{'size':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for name, suffix, write, read in cases:
            path = Path(folder, f"volume{suffix}")
            writing = best_time(
                lambda write=write, path=path: write(str(path)),
                arguments.repeats,
                lambda path=path: path.unlink(missing_ok=True),
            )
            reading = best_time(lambda read=read, path=path: read(str(path)), arguments.repeats)
            share = path.stat().st_size / data.nbytes
            print(f"{name:14}{suffix:8}{writing * 1e3:6.0f} ms{reading * 1e3:7.0f} ms{share:7.0%}")


if __name__ == "__main__":
    main()
