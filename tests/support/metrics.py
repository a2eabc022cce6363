"""SSIM's and QILV's ingredients in plain float64."""

import numpy as np
from scipy.ndimage import gaussian_filter

C1, C2 = 6.5025, 58.5225


def local_moments(a, b):
    """Means, variances and covariance in the Gaussian window, leaving out what is not finite."""
    known = np.isfinite(a) & np.isfinite(b)
    a, b = (np.where(known, each, 0).astype(float) for each in (a, b))

    def mean(values):
        return gaussian_filter(values, 1.5, radius=5) / gaussian_filter(known * 1.0, 1.5, radius=5)

    ma, mb = mean(a), mean(b)
    return ma, mb, mean(a * a) - ma * ma, mean(b * b) - mb * mb, mean(a * b) - ma * mb


def ssim_map(a, b):
    """For a data range of 255."""
    ma, mb, va, vb, cov = local_moments(a, b)
    return (2 * ma * mb + C1) * (2 * cov + C2) / ((ma * ma + mb * mb + C1) * (va + vb + C2))


def qilv(a, b, mask):
    va, vb = (each[mask] for each in local_moments(a, b)[2:4])
    ma, mb, sa, sb = va.mean(), vb.mean(), va.std(), vb.std()
    cov = np.mean((va - ma) * (vb - mb))
    levels = (2 * ma * mb + C1) / (ma * ma + mb * mb + C1)
    return levels * (2 * sa * sb + C2) / (sa * sa + sb * sb + C2) * (cov + C2 / 2) / (sa * sb + C2 / 2)
