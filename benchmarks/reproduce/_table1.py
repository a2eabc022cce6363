"""Hossain and Möller's Table 1: its figures, and the noise that gives its noisy row on BrainWeb."""

import numpy as np

from eaad.metrics import Scores, evaluate
from eaad.simulation.added_noise import add_noise

# The paper states the Rician level here, and the Gaussian one in its appendix C. Over the head, Poisson
# noise has MSE = level·mean(f) and speckle MSE = level²·mean(f²), with mean(f) = 77.38 and mean(f²) = 9256.
NOISES = {
    "gaussian": {"level": 25.5, "clip": (0, 255)},
    "rician": {"level": 20},
    "poisson": {"level": 6.24},
    "salt-pepper": {"level": 0.1},
    "speckle": {"level": 0.231},
}

_ROWS = {
    "noisy": "558.750 .540 .503  450.558 .561 .712  482.905 .678 .492  2202.452 .476 .022  493.013 .714 .455",
    "srnrad": "162.017 .816 .886  232.459 .792 .913  91.766 .917 .914  1262.760 .625 .033  84.301 .929 .906",
    "ornrad": "153.873 .819 .859  226.405 .795 .889  78.731 .924 .899  1114.028 .642 .101  78.308 .929 .863",
    "eaad": "75.878 .900 .860  173.851 .795 .820  70.671 .930 .857  33.210 .968 .924  85.129 .922 .838",
}
PAPER = {
    row: dict(zip(NOISES, np.array(text.split(), float).reshape(-1, 3).tolist(), strict=True))
    for row, text in _ROWS.items()
}
"""PAPER[row][noise] is its MSE, SSIM and QILV."""


def corrupt(clean: np.ndarray, kind: str) -> np.ndarray:
    return add_noise(clean, kind, seed=0, **NOISES[kind])


def score(clean: np.ndarray, result: np.ndarray) -> Scores:
    """As in the paper: where the clean volume is above zero."""
    return evaluate(clean, result, foreground=True, data_range=255)


def beside_paper(scores: Scores, row: str, kind: str) -> list[str]:
    """Table cells for MSE, SSIM and QILV, each with the paper's figure in brackets."""
    mse, ssim, qilv = PAPER[row][kind]
    return [
        f"{scores.mse:.1f} ({mse:.1f})",
        f"{scores.ssim:.3f} ({ssim:.3f})",
        f"{scores.qilv:.3f} ({qilv:.3f})",
    ]
