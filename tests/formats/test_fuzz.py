"""Damaged headers give a result or a clear error: no other exception, no warning, no huge allocation."""

import os
import random
import re

import numpy as np
import pytest
from formats.samples import TIME, placed, volume

import eaad_formats

ROUNDS = int(os.environ.get("EAAD_FUZZ_ROUNDS", "150"))
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1",
    b"2",
    b"nan",
    b"inf",
    b"1e308",
    b"1e-320",
    b"99999999999",
    b"none",
    b"LIST",
    b'"',
    b"(",
    b"%d 1 9 1",
    b"\xff",
    b"\0",
    b"\n",
]
NUMBERS = [
    np.array(value, kind).tobytes()
    for kind, values in {
        "<i2": [0, -1, 1, 7, 32767],
        "<i4": [0, -1, 2**31 - 1],
        "<f4": [np.nan, np.inf, 3e38, -1, 1e-44],
    }.items()
    for value in values
]


def mutate(rng, content, length, is_text):
    head = bytearray(content[:length])
    for _ in range(rng.randint(1, 3)):
        if is_text:
            word = rng.choice(list(re.finditer(rb"[\w.+-]+|[^\n]*\n|$", head)))
            head[word.start() : word.end()] = rng.choice(WORDS)
        else:
            new = rng.choice([*NUMBERS, rng.randbytes(1)])
            at = rng.randrange(0, length - 4, len(new))
            head[at : at + len(new)] = new
    return bytes(head) + content[length:]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("suffix", "length"),
    [
        (".nrrd", 0),
        (".nhdr", 0),
        (".mha", 0),
        (".nii", 460),
        (".mrc", 224),
        (".mgh", 96),
        (".npy", 0),
        (".tif", 700),
    ],
)
def test_damaged_headers(tmp_path, suffix, length):
    path = tmp_path / f"a{suffix}"
    geometry = eaad_formats.Geometry((1, 2, 3), unit="um") if suffix == ".nhdr" else placed()
    original = volume((4, 3, 2, 2), geometry=geometry, series=(TIME,), history=("eaad",), fields={"a": "b"})
    eaad_formats.write(path, original)
    content, rng = path.read_bytes(), random.Random(suffix)
    text_length = len(content) - (0 if suffix == ".nhdr" else original.data.nbytes)
    outcomes = set()
    for _ in range(ROUNDS):
        path.write_bytes(mutate(rng, content, length or text_length, is_text=not length))
        try:
            found = eaad_formats.read(path)
        except eaad_formats.VolumeFileError as error:
            assert len(str(error).splitlines()) <= 2
            if suffix not in (".npy", ".tif"):  # These two are parsed by libraries.
                assert "cannot read it" not in str(error), "the parser should have named the cause"
            outcomes.add("refused")
            continue
        assert (found.data.shape, found.data.dtype) == (found.header.shape, found.header.dtype)
        assert np.isfinite(found.header.geometry.affine).all() and min(found.spacing) > 0
        outcomes.add("read")
    assert outcomes == {"read", "refused"}
