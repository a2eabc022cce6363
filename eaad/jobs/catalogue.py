"""Descriptions of the methods, from their declarations."""

from __future__ import annotations

from typing import Any

from eaad_filters.core.grid import Grid
from eaad_filters.methods.registry import find_method, method_names
from eaad_filters.solver.method import Declaration

__all__ = ["describe_method", "find_method", "method_names", "show_default"]


def describe_method(method: Declaration) -> dict[str, Any]:
    defaults = method.resolve({}, Grid((64, 64, 64)))
    return {
        "name": method.name,
        "summary": method.summary,
        "source": method.source,
        "lattices": list(method.lattices),
        "bytes_per_voxel": method.bytes_per_voxel,
        "slabs": not method.whole_volume_bytes,
        "maps": dict(method.maps),
        "parameters": [
            {
                "name": each.name,
                "default": defaults[each.name],
                "unit": each.unit,
                "limits": each.limits,
                "help": each.help,
            }
            for each in method.all_parameters
        ],
    }


def show_default(parameter: dict[str, Any]) -> str:
    default = parameter["default"]
    return "estimated" if default is None else f"{default:g}" if isinstance(default, float) else str(default)
