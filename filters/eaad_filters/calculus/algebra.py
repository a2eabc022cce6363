"""Products and eigenvectors of stacks of small matrices.

BLAS and LAPACK order their sums by how many threads they have. These kernels keep one order.
"""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.compiler.expr import LANES
from eaad_filters.compiler.jit.kernel import fitted_kernel
from eaad_filters.compiler.jit.vectors import load, splat, store

_ROWS = 8
_MOST_SWEEPS = 60


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def product(left: np.ndarray, right: np.ndarray, transposed: bool = False) -> np.ndarray:
    """`left @ right` in float32, for two matrices or two stacks; `transposed` turns `left` first."""
    *stack, inner, columns = right.shape
    wide = np.ascontiguousarray(right, np.float32) if columns == padded(columns) else _widened(right)
    left, rows = np.ascontiguousarray(left, np.float32), left.shape[-1 if transposed else -2]
    result = np.empty((math.prod(stack), rows, wide.shape[-1]), np.float32)
    steps = (1, rows) if transposed else (inner, 1)
    _multiply(left.reshape(-1), wide.reshape(-1), result, inner, *steps, 0)
    return result.reshape(*stack, *result.shape[1:])[..., :columns]


def lower_gram(rows: np.ndarray, size: int) -> np.ndarray:
    """`rows.T @ rows` for the first `size` columns of each in a padded stack, in the lower triangle only."""
    count, inner, width = rows.shape
    result = np.zeros((count, size, width), np.float32)
    _multiply(rows.reshape(-1), rows.reshape(-1), result, inner, 1, width, 1)
    return result[..., :size]


def eigenvectors(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of symmetric matrices, by their lower triangles: the values in falling order, and one vector a row."""
    count, size, _ = matrices.shape
    values, vectors = np.empty((count, size)), np.zeros((count, size, padded(size)), np.float32)
    _decompose(matrices.astype(np.float64, order="C"), values, vectors, np.empty((3, size)))
    order = np.argsort(-values, axis=1, kind="stable")
    each = np.arange(count)[:, np.newaxis]
    return values[each, order], vectors[each, order][..., :size]


def _widened(matrices: np.ndarray) -> np.ndarray:
    wide = np.zeros((*matrices.shape[:-1], padded(matrices.shape[-1])), np.float32)
    wide[..., : matrices.shape[-1]] = matrices
    return wide


@fitted_kernel
def _multiply(
    left: np.ndarray,
    right: np.ndarray,
    result: np.ndarray,
    inner: int,
    row_step: int,
    inner_step: int,
    lower: int,
) -> None:
    count, rows, columns = result.shape
    for matrix in range(count):
        start = matrix * (len(left) // count)
        for part in range(columns // LANES):
            for batch in range(lower * part * LANES // _ROWS, (rows + _ROWS - 1) // _ROWS):
                # The last batch repeats its last row.
                first, last = batch * _ROWS, min(rows - batch * _ROWS, _ROWS) - 1
                p1, p2, p3 = min(1, last) * row_step, min(2, last) * row_step, min(3, last) * row_step
                p4, p5, p6 = min(4, last) * row_step, min(5, last) * row_step, min(6, last) * row_step
                p7 = last * row_step
                s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
                for k in range(inner):
                    at = start + first * row_step + k * inner_step
                    v = load(right, (matrix * inner + k) * columns + part * LANES)
                    s0, s1 = s0 + v * left[np.uint64(at)], s1 + v * left[np.uint64(at + p1)]
                    s2, s3 = s2 + v * left[np.uint64(at + p2)], s3 + v * left[np.uint64(at + p3)]
                    s4, s5 = s4 + v * left[np.uint64(at + p4)], s5 + v * left[np.uint64(at + p5)]
                    s6, s7 = s6 + v * left[np.uint64(at + p6)], s7 + v * left[np.uint64(at + p7)]
                sums = s0, s1, s2, s3, s4, s5, s6, s7
                for row in range(last + 1):
                    store(result, (matrix * rows + first + row) * columns + part * LANES, sums[row & 7])


@fitted_kernel
def _decompose(matrices: np.ndarray, values: np.ndarray, vectors: np.ndarray, scratch: np.ndarray) -> None:
    """Householder's reduction, then QR steps with Wilkinson's shift (Golub and Van Loan, section 8.3)."""
    for each in range(len(matrices)):
        for i in range(values.shape[1]):
            vectors[each, i, i] = 1
            for j in range(i):
                matrices[each, j, i] = matrices[each, i, j]
        _reduce(matrices[each], values[each], scratch[0], vectors[each], scratch[1], scratch[2])
        _diagonalise(values[each], scratch[0], vectors[each])


def _reduce(
    a: np.ndarray, diagonal: np.ndarray, beside: np.ndarray, basis: np.ndarray, v: np.ndarray, p: np.ndarray
) -> None:
    """To a tridiagonal matrix, in which `beside[i]` joins i and i - 1."""
    width = basis.shape[1]
    for done in range(len(a) - 1):
        n, squares = len(a) - 1 - done, 0.0
        for j in range(n):
            v[j], p[j] = a[n, j], 0.0
            squares += v[j] * v[j]
        diagonal[n], beside[n] = a[n, n], -math.sqrt(squares) if v[n - 1] > 0 else math.sqrt(squares)
        if squares < 1e-200:
            continue
        scale = 1 / math.sqrt(squares - beside[n] * v[n - 1])
        v[n - 1] -= beside[n]
        for j in range(n):
            v[j] *= scale
        for i in range(n):
            row, weight = a[i], v[i]
            for j in range(n):
                p[j] += weight * row[j]
        half = 0.0
        for j in range(n):
            half += 0.5 * v[j] * p[j]
        for j in range(n):
            p[j] -= half * v[j]
        for i in range(n):
            row, first, second = a[i], v[i], p[i]
            for j in range(n):
                row[j] = (row[j] - first * p[j]) - second * v[j]
        for part in range(width // LANES):
            along = splat(0.0)
            for i in range(n):
                along = along + load(basis, i * width + part * LANES) * v[i]
            for i in range(n):
                at = i * width + part * LANES
                store(basis, at, load(basis, at) - along * v[i])
    diagonal[0], beside[0] = a[0, 0], 0.0


def _diagonalise(d: np.ndarray, e: np.ndarray, basis: np.ndarray) -> None:
    width, negligible = basis.shape[1], 1e-300
    for i in range(len(d)):
        negligible = max(negligible, 1e-15 * abs(d[i]))
    for done in range(len(d) - 1):
        last = len(d) - 1 - done
        for _ in range(_MOST_SWEEPS):
            first = last
            while first and abs(e[first]) > 1e-8 * min(abs(d[first]), abs(d[first - 1])) + negligible:
                first -= 1
            if first == last:
                break
            gap = (d[last - 1] - d[last]) / 2
            root = math.sqrt(gap * gap + e[last] * e[last])
            x, bulge = (
                d[first] - d[last] + e[last] * e[last] / (gap + root if gap > 0 else gap - root),
                e[first + 1],
            )
            for k in range(first, last):
                length = math.sqrt(x * x + bulge * bulge)
                c, s = (x / length, bulge / length) if length else (1.0, 0.0)
                if k > first:
                    e[k] = length
                turned = (d[k + 1] - d[k]) * s + 2 * c * e[k + 1]
                d[k], d[k + 1] = d[k] + s * turned, d[k + 1] - s * turned
                x = e[k + 1] = c * turned - e[k + 1]
                if k + 1 < last:
                    bulge, e[k + 2] = s * e[k + 2], c * e[k + 2]
                for part in range(width // LANES):
                    at = k * width + part * LANES
                    upper, lower = load(basis, at), load(basis, at + width)
                    store(basis, at, upper * c + (lower * s + 0.0))
                    store(basis, at + width, lower * c + (upper * -s + 0.0))
