"""The one style of all figures, and saving them whole and reproducibly.

check_picture(path, force)  # before any work
with picture(path, force) as figure:
    figure.subplots().plot(...)
"""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eaad.errors import ParameterError
from eaad_formats import atomic_path, check_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Box = tuple[float, float, float, float]
"""Left, top, width and height, in inches from the figure's top left corner."""

COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""

MATPLOTLIB_BYTES = 140 * 10**6
"""What importing it and drawing a small figure take."""

# No date and no library version, so that a picture's bytes depend on what it shows.
_METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": None},
    ".pdf": {"Creator": None, "Producer": None, "CreationDate": None},
    ".svg": {"Creator": None, "Date": None},
}
_STYLE: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler('color', {list(COLOURS)})",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "image.cmap": "gray",
    "figure.dpi": 200,
    "savefig.bbox": "tight",
    "savefig.pad_inches": 0.08,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "eaad",
}


def check_picture(
    path: str | os.PathLike[str], force: bool = False, kinds: Collection[str] = _METADATA
) -> None:
    if Path(path).suffix.lower() not in kinds:
        raise ParameterError(f"{path}: this picture's name must end in {' or '.join(kinds)}")
    check_path(path, force)


@contextmanager
def picture(
    path: str | os.PathLike[str], force: bool = False, size: tuple[float, float] = (6.5, 4.0)
) -> Iterator[Figure]:
    """A figure of that many inches, which is saved when the block ends without an error."""
    check_picture(path, force)
    import matplotlib.style
    from matplotlib.figure import Figure

    suffix = Path(path).suffix.lower()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size, layout="constrained")
        yield figure
        with atomic_path(path, force) as temporary:
            figure.savefig(temporary, format=suffix[1:], metadata=_METADATA[suffix])


def place_axes(figure: Figure, box: Box) -> Axes:
    """Axes at a fixed place. The figure then does no layout of its own."""
    (left, top, width, height), (across, down) = box, figure.get_size_inches()
    figure.set_layout_engine("none")
    return figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))


def drawable(text: str, longest: int = 34) -> str:
    """A name as a title: shortened, never read as a formula, and free of control characters."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}…{text[-(longest // 2) :]}"
    return text.replace("$", r"\$") if text.count("$") > 1 else text
