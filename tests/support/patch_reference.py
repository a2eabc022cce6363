"""The patch filters in plain float64 NumPy. Arrays are indexed [x, y, z]."""

import itertools

import numpy as np
from scipy import fft, ndimage

from eaad_filters.methods.patches import blend, guided_mean


def sliding_dct(noisy, noise, factors, shrinkage, pilot=None):
    size = np.minimum(shrinkage.size, noisy.shape)
    variance, window = noise.spectrum.of_block(size).T, np.ones(())
    for side in size:
        window = np.multiply.outer(window, np.kaiser(side, shrinkage.taper))
    limits = variance * (noise.level * shrinkage.threshold * (1 + 0.11 * np.log(variance.clip(1)))) ** 2
    _, last_y, last_z = lasts = noisy.shape - size
    _, step_y, step_z = np.clip(size // 2, 1, shrinkage.stride)
    sums, totals = np.zeros((2, *noisy.shape))
    for x, y, z in np.ndindex(*lasts + 1):
        if (z % step_z and z != last_z) or ((y + z // step_z) % step_y and y not in (0, last_y)):
            continue
        block = np.s_[x : x + size[0], y : y + size[1], z : z + size[2]]
        spectrum = fft.dctn(noisy[block].astype(float), norm="ortho")
        limit = limits * factors[tuple((x, y, z) + size // 2)] ** 2
        if pilot is None:
            gain = 1.0 * (spectrum**2 >= limit)
        else:
            energy = fft.dctn(pilot[block].astype(float), norm="ortho") ** 2
            gain = energy / (energy + limit)
        gain[0, 0, 0] = 1
        weight = window / np.sum(gain**2 * variance)
        sums[block] += weight * fft.idctn(gain * spectrum, norm="ortho")
        totals[block] += weight
    return sums / totals


def weighted_mean(values, guide, mean, nearness, width):
    sums, totals = np.zeros((2, *values.shape))
    guide, mean = guide.astype(float), mean.astype(float) * guided_mean.MEAN_EMPHASIS
    for offset, near in nearness.items():
        here, there = (
            tuple(
                slice(max(sign * d, 0), n + min(sign * d, 0))
                for d, n in zip(offset, values.shape, strict=True)
            )
            for sign in (-1, 1)
        )
        distance = ((guide[here] - guide[there]) ** 2 + (mean[here] - mean[there]) ** 2) / width[here] ** 2
        weight = np.maximum(near - distance, 0) ** 4
        sums[here] += weight * values[there]
        totals[here] += weight
    return sums / totals


def blended(noisy, guide, narrow, wide, drift, unit, circumstances):
    def blur(field, deviation):
        return ndimage.gaussian_filter(field, deviation, truncate=2)

    def slope(field, axis):
        return ndimage.correlate1d(field, [-0.5, 0, 0.5], axis)

    middle = guide.astype(float) + narrow / 2
    scale = np.median(unit)
    base, residual, gap, widening, drift = (
        np.array([middle, noisy - middle, narrow, wide - narrow, drift]) / scale
    )
    smooth, detail = blur(base, 0.6), blur(base, 1) - base
    steepness, across, bend = sum(slope(base, axis) ** 2 for axis in range(3)), 0, 0
    for i, j in itertools.product(range(3), repeat=2):
        second = ndimage.correlate1d(smooth, [1, -2, 1], i) if i == j else slope(slope(smooth, i), j)
        across += second * slope(base, i) * slope(base, j) / (steepness + 1e-4)
        bend += second**2
    signed = [residual / 2, ndimage.laplace(residual) / 12, 4 * blur(residual, 1), 16 * blur(residual, 2)]
    signed += [2 * gap, 6 * blur(gap, 1), 16 * blur(gap, 2), 4 * widening, 8 * blur(widening, 1)]
    signed += [4 * drift, 8 * blur(drift, 1), 16 * blur(drift, 2)]
    signed += [ndimage.laplace(base) / 2, across, detail, (blur(base, 2) - base) / 2]
    energies = [16 * blur(gap**2, 1), 16 * blur(gap**2, 2), 64 * blur(widening**2, 1), 64 * blur(drift**2, 1)]
    energies += [64 * blur(blur(residual, 1) ** 2, 2), blur(detail**2, 2)]
    energies += [steepness, blur(steepness, 1), blur(steepness, 2), bend]
    signed, energies = np.array(signed) * scale / unit, np.array(energies) * (scale / unit) ** 2
    clues = [clue / (1 + abs(clue)) for clue in (*signed, *energies**0.25)]
    values = inputs = np.stack(np.broadcast_arrays(*clues, *circumstances), axis=-1)
    for layer in blend.layers():
        shares = values @ layer[:-1] + layer[-1]
        values = np.maximum(shares, 0)
    return middle + unit * np.sum(shares * inputs[..., : len(signed)], axis=-1)
