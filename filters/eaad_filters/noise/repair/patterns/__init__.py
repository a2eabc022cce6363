"""Rings and stripes: patterns that lie along a family of lines in each xy plane.

They go before the noise is measured, so every threshold here is relative to the plane itself.
"""

from eaad_filters.noise.repair.patterns.hints import patterns_seen
from eaad_filters.noise.repair.patterns.rings import Rings, remove_rings
from eaad_filters.noise.repair.patterns.stripes import Stripes, remove_stripes

__all__ = ["Rings", "Stripes", "patterns_seen", "remove_rings", "remove_stripes"]
