"""Derivative filters as users see them: found by name, described, and plotted."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from eaad.errors import ParameterError, did_you_mean
from eaad_filters.calculus.stencils import CATALOGUE, Stencil
from eaad_filters.lattices.design import taylor
from eaad_filters.lattices.design.lattice import Lattice


def find_stencil(name: str) -> Stencil:
    for known, stencil in CATALOGUE.items():
        if known.lower() == name.lower():
            return stencil
    raise ParameterError(
        f"there is no filter {name!r}.{did_you_mean(name, list(CATALOGUE))} See `eaad stencils list`"
    )


def describe_stencil(stencil: Stencil) -> dict[str, Any]:
    """Exact numbers are texts, such as "-1/6". The coefficients are those of the leading error."""
    exact_up_to = taylor.polynomial_order(stencil.weights, stencil.derivative)
    sites = sorted(stencil.weights, key=lambda site: (_square(site), [-each for each in site]))
    return {
        "name": stencil.name,
        "lattice": stencil.lattice,
        "derivative": stencil.derivative,
        "of": exact_up_to,
        "ef": exact_up_to + 1 - len(stencil.derivative),
        "size": len(sites),
        "shells": [str(shell) for shell in sorted(set(map(_square, sites)))],
        "error": float(taylor.squared_error(stencil.weights, exact_up_to + 1)),
        "weights": [
            {"offset": [*map(_number, site)], "weight": str(stencil.weights[site])} for site in sites
        ],
        "taylor": [
            {"derivative": taylor.derivative_of(exponent), "coefficient": str(value)}
            for exponent, value in taylor.coefficients(stencil.weights, exact_up_to + 1).items()
            if value
        ],
    }


def plot_coefficients(
    path: str | os.PathLike[str], stencils: Sequence[Stencil], force: bool, lattice: Lattice | None = None
) -> None:
    """One panel for each derivative and order, like the thesis's figures C.1 to C.6.

    Every lattice is scaled to one site per unit volume, so that the bars compare at equal sample counts.
    """
    from eaad.pictures.figures import picture

    groups = defaultdict(list)
    for stencil in stencils:
        groups[stencil.derivative, stencil.order].append(stencil)
    columns = min(len(groups), 2)
    rows = math.ceil(len(groups) / columns)
    with picture(path, force, (2 + 4 * columns, 0.4 + 2.4 * rows)) as figure:
        for place, ((derivative, order), group) in enumerate(sorted(groups.items()), 1):
            axes = figure.add_subplot(rows, columns, place)
            errors = [taylor.coefficients(each.weights, len(derivative) + order) for each in group]
            shown = [n for n in errors[0] if len(errors[0]) <= 28 or any(each[n] for each in errors)]
            width = 0.8 / len(group)
            for number, (stencil, error) in enumerate(zip(group, errors, strict=True)):
                scale = float((lattice or Lattice.named(stencil.lattice)).site_volume) ** (-order / 3)
                centres = [at - 0.4 + (number + 0.5) * width for at in range(len(shown))]
                axes.bar(centres, [abs(float(error[n])) * scale for n in shown], width, label=stencil.name)
            axes.set_xticks(range(len(shown)), [" ".join(map(str, n)) for n in shown], rotation=90)
            axes.set(
                title=f"{derivative}, {order}-EF", ylabel="|Taylor coefficient|", xlabel="powers of x y z"
            )
            axes.legend(loc="upper right")


def _square(site: Sequence[Any]) -> Any:
    return sum(each * each for each in site)


def _number(value: int | Fraction) -> int | float:
    return int(value) if value.denominator == 1 else float(value)
