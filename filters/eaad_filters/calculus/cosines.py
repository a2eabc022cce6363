"""The discrete cosine transform of a short run."""

import numpy as np

SIDE = 8
"""Of the longest run that the filters transform, and that a spectrum describes."""


def dct_basis(size: int) -> np.ndarray:
    """The orthonormal DCT-II, one frequency a row."""
    basis = np.cos(np.pi / size * np.outer(range(size), np.arange(size) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)
