"""Small volumes and checks that the format tests share."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import eaad_formats
from eaad_formats import Geometry, Header, ReadOptions, SeriesAxis, Volume, VolumeFileError

LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
TIME = SeriesAxis("time", 2.5, "s")
CHANNEL = SeriesAxis("channel")


def voxels(shape=(6, 5, 4), dtype="int16"):
    """Random values indexed [x, y, z, ...]."""
    rng = np.random.default_rng(1)
    if np.dtype(dtype).kind == "f":
        return rng.normal(0, 100, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)


def placed(angles=(20, -35, 50), left_handed=False):
    directions = Rotation.from_euler("xyz", angles, degrees=True).as_matrix().T
    directions[2] *= -1 if left_handed else 1
    return Geometry(
        (0.5, 0.8, 2.5), (10.5, -20.25, 30.0), tuple(map(tuple, directions.tolist())), "RAS", "mm"
    )


def volume(shape=(6, 5, 4), dtype="int16", **fields):
    return Volume(voxels(shape, dtype), Header(shape, np.dtype(dtype), **fields))


def changed(original, data=None, **fields):
    return Volume(original.data if data is None else data, replace(original.header, **fields))


def read(path, **options):
    return eaad_formats.read(path, ReadOptions(**options))


def warnings_of(path, **options):
    with eaad_formats.open_volume(path, ReadOptions(**options)) as source:
        return " ".join(source.warnings)


def through(path, original, **options):
    eaad_formats.write(path, original, force=True, **options)
    return eaad_formats.read(path)


def refused(path, match, **options):
    with pytest.raises(VolumeFileError, match=match) as caught:
        read(path, **options)
    assert str(caught.value).startswith(str(path))
    assert len(str(caught.value).splitlines()) <= 2
    return str(caught.value)


def same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def itk_affine(image):
    """Voxel to RAS, as ITK sees it."""
    rank = image.GetDimension()
    affine = np.eye(4)
    affine[:3, :3] = (np.reshape(image.GetDirection(), (rank, rank)) * image.GetSpacing())[:3, :3]
    affine[:3, 3] = image.GetOrigin()[:3]
    return LPS @ affine
