from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

import click

from eaad_cli.messages import console
from eaad_cli.options import eaad_command, file_option, force_option, json_option, message_options, together
from eaad_cli.output import print_json, print_table

if TYPE_CHECKING:
    from eaad_filters.calculus.stencils import Stencil
    from eaad_filters.lattices.design.lattice import Lattice

Records = list[dict[str, Any]]

_report_options = together(
    json_option,
    file_option("--plot", metavar="PICTURE", help="Also plot the Taylor coefficients: .png, .pdf or .svg."),
    force_option,
)


@click.group("stencils")
@message_options
def command() -> None:
    """List, design and test derivative filters on regular lattices.

    Weights are signed for convolution. OF is the highest degree of polynomial that a filter differentiates
    exactly, and EF the order of its error.
    """


@command.add_command
@eaad_command("list")
@_report_options
def list_command(**options: Any) -> None:
    """List the filters of Hossain's thesis."""
    from eaad_filters.calculus.stencils import CATALOGUE

    _report(list(CATALOGUE.values()), _print_briefly, **options)


@command.add_command
@eaad_command("show")
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@_report_options
def show_command(names: Sequence[str], **options: Any) -> None:
    """Print filters' weights and Taylor coefficients."""
    from eaad.jobs.lattices.stencils import find_stencil

    _report([find_stencil(name) for name in names], _print_in_full, **options)


def _shells(context: click.Context, option: click.Parameter, text: str | None) -> list[Fraction] | None:
    if text is None:
        return None
    try:
        # No exponents: 1e999999999 would take minutes to expand.
        shells = [] if "e" in text.lower() else [*map(Fraction, text.replace(",", " ").split())]
    except (ValueError, ZeroDivisionError):
        shells = []
    if not shells or min(shells) < 0:
        raise click.BadParameter("give squared distances, such as 3,4,8,12")
    return shells


@command.add_command
@eaad_command("design")
@click.option("--lattice", type=click.Choice(["cc", "bcc", "fcc"], False), help="[default: cc]")
@click.option(
    "--generator",
    metavar="MATRIX",
    help='Any other lattice, row by row, with its basis vectors as columns: "1,1/2,0; 0,0.866,0; 0,0,1".',
)
@click.option("--derivative", default="x", metavar="AXES", help="Such as x, xy or xxz. [default: x]")
@click.option(
    "--order", type=click.IntRange(1), default=2, metavar="N", help="The error order, EF. [default: 2]"
)
@click.option(
    "--shells",
    callback=_shells,
    metavar="D,...",
    help="The sites' squared distances, such as 3,4,8,12. [default: the nearest that suffice]",
)
@click.option(
    "--minimise",
    "--minimize",
    type=click.Choice(["error", "weights"]),
    default="error",
    help="The next order's error, or the number of weights. [default: error]",
)
@_report_options
def design_command(
    lattice: str | None,
    generator: str | None,
    derivative: str,
    order: int,
    shells: list[Fraction] | None,
    minimise: Literal["error", "weights"],
    **options: Any,
) -> None:
    """Solve for a filter, in exact arithmetic.

    \b
    eaad stencils design --lattice fcc --derivative xy --order 4
    eaad stencils design --lattice bcc --order 4 --shells 3,4,8,12 --minimise weights
    """
    if lattice and generator is not None:
        raise click.UsageError("give --lattice or --generator, not both")
    from eaad.pictures.figures import check_picture
    from eaad_filters.lattices.design.designer import design
    from eaad_filters.lattices.design.lattice import Lattice

    if options["plot"] is not None:
        check_picture(options["plot"], options["force"])
    sites = Lattice.named(lattice or "cc") if generator is None else Lattice.generated(generator)
    found = design(sites, derivative.lower(), order, shells, minimise)
    if not found.proven:
        console.warn(
            ["the search was cut short, so a filter with fewer weights may exist. Give fewer --shells."]
        )
    _report([found.stencil], _print_in_full, sites, **options)


@command.add_command
@eaad_command("accuracy")
@click.option(
    "--size", type=click.IntRange(8, 2000), default=200, metavar="N", help="Cast N × N rays. [default: 200]"
)
@click.option("--azimuth", type=click.FloatRange(-360, 360), default=30.0, help="As in render. [default: 30]")
@click.option("--elevation", type=click.FloatRange(-90, 90), default=20.0, help="As in render. [default: 20]")
@json_option
def accuracy_command(size: int, azimuth: float, elevation: float, as_json: bool, threads: int) -> None:
    """Measure gradient errors and orders of convergence.

    The errors are RMS values on the visible iso-surfaces of two test functions, beside those in Table 4.2
    of Hossain's thesis.
    """
    from eaad.jobs.lattices.accuracy import convergence_order, surface_errors
    from eaad_filters.calculus.stencils import CATALOGUE

    errors = list(surface_errors(size, azimuth, elevation))
    orders: list[dict[str, Any]] = [
        {
            "filter": each.name,
            "lattice": each.lattice,
            "ef": each.order,
            "measured_order": convergence_order(each),
        }
        for each in CATALOGUE.values()
    ]
    if as_json:
        print_json(errors + orders)
        return
    rows = [
        [each["function"], each["lattice"], each["filter"]]
        + [
            f"{each[key]:#.3g}"
            for kind in ("vector", "angle")
            for key in (f"{kind}_error", f"thesis_{kind}_error")
        ]
        for each in errors
    ]
    headings = "function", "lattice", "filter", "vector error", "thesis", "angle error (°)", "thesis"
    print_table(headings, rows, right=range(3, 7))
    print()
    rows = [[each["filter"], each["ef"], f"{each['measured_order']:.2f}"] for each in orders]
    print_table(("filter", "EF", "measured order"), rows, right=(1, 2))


def _report(
    stencils: list[Stencil], show: Callable[[Records], None], lattice: Lattice | None = None, **options: Any
) -> None:
    from eaad.jobs.lattices.stencils import describe_stencil, plot_coefficients

    console.idle(force=options["force"] and not options["plot"] and "without a plot")
    if options["plot"] is not None:
        plot_coefficients(options["plot"], stencils, options["force"], lattice)
    (print_json if options["as_json"] else show)([describe_stencil(each) for each in stencils])


def _print_briefly(records: Records) -> None:
    keys = "name", "lattice", "derivative", "of", "ef", "size"
    rows = [
        [*(each[key] for key in keys), ",".join(each["shells"]), f"{each['error']:.3g}"] for each in records
    ]
    print_table(("name", "lattice", "derivative", "OF", "EF", "weights", "shells", "error"), rows)


def _print_in_full(records: Records) -> None:
    for place, each in enumerate(records):
        if place:
            print()
        print(
            f"{each['name']}: the {each['derivative']} derivative on {each['lattice']}; {each['of']}-OF, "
            f"{each['ef']}-EF, {each['size']} weights on the shells {','.join(each['shells'])}\n"
        )
        weights = [[*term["offset"], term["weight"]] for term in each["weights"]]
        print_table(("x", "y", "z", "weight"), weights, right=range(4))
        print()
        errors = [list(term.values()) for term in each["taylor"]]
        print_table(("error in", "Taylor coefficient"), errors, right=[1])
        print(f"\nSum of their squares: {each['error']:.6g}")
