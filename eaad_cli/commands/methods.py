from __future__ import annotations

import click

from eaad_cli.job_options import complete_methods
from eaad_cli.messages import console
from eaad_cli.options import eaad_command, json_option
from eaad_cli.output import print_table, to_json


@eaad_command("methods")
@click.argument("name", required=False, shell_complete=complete_methods)
@json_option
def command(name: str | None, as_json: bool, threads: int) -> None:
    """List the filters with their parameters, units and sources."""
    from eaad.errors import ParameterError
    from eaad.jobs.catalogue import describe_method, find_method, method_names, show_default

    for each in [name] if name else method_names():
        try:
            method = describe_method(find_method(each))
        except ParameterError as error:
            if name:
                raise
            console.warn([str(error)])  # one broken plugin must not hide the rest
            continue
        if as_json:
            print(to_json(method))
            continue
        rows = [(p["name"], show_default(p), p["unit"], p["limits"], p["help"]) for p in method["parameters"]]
        headings = "parameter", "default", "unit", "allowed", "meaning"
        print_table(headings, rows, f"{method['name']}: {method['summary']}")
        for key, meaning in method["maps"].items():
            print(f"--save-map {key}: {meaning}")
        print(f"Source: {method['source']}\n")
