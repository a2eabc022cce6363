"""The lamps. They move with the viewer."""

from __future__ import annotations

from typing import Any


def illuminate(x: Any, y: Any, z: Any) -> tuple[Any, Any]:
    """Diffuse light and gloss for a unit normal along right, up and towards the viewer.

    It takes arrays as well as a kernel's numbers.
    """
    key = _lit(-0.48 * x + 0.58 * y + 0.66 * z)
    fill = _lit(0.75 * x - 0.2 * y + 0.63 * z)
    gloss = _lit(-0.263 * x + 0.318 * y + 0.911 * z)
    for _ in range(5):
        gloss = gloss * gloss
    return 0.16 + 0.6 * key + 0.18 * fill + 0.26 * abs(z), 0.16 * gloss


def _lit(cosine: Any) -> Any:
    return (cosine + abs(cosine)) / 2
