"""Renderings side by side in one PNG file, pixel for pixel."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from eaad.pictures.figures import drawable
from eaad_formats import atomic_path


def save_sheet(
    path: str | os.PathLike[str],
    pictures: Sequence[np.ndarray],
    titles: Sequence[str] = (),
    white: bool = False,
    force: bool = False,
) -> None:
    """Titles go over the pictures' top left corners, so the sheet is exactly as large as they are."""
    from PIL import Image, ImageDraw

    sheet = Image.fromarray(np.concatenate(pictures, axis=1))
    width = pictures[0].shape[1]
    size, pen = max(width // 36, 11), ImageDraw.Draw(sheet)
    ink, paper = ("black", "white") if white else ("white", "black")
    for place, title in enumerate(titles):
        corner = place * width + size // 2, size // 3
        pen.text(corner, drawable(title, 48), ink, font_size=size, stroke_width=1, stroke_fill=paper)
    with atomic_path(path, force) as temporary, temporary.open("wb") as file:
        sheet.save(file, "PNG", compress_level=4)
