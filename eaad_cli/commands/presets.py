from __future__ import annotations

import click

from eaad_cli.job_options import complete_presets
from eaad_cli.options import eaad_command, json_option
from eaad_cli.output import print_table, to_json


@eaad_command("presets")
@click.argument("name", required=False, shell_complete=complete_presets)
@json_option
def command(name: str | None, as_json: bool, threads: int) -> None:
    """List the presets, or print one as YAML.

    \b
    eaad presets denoising > mine.yaml
    eaad diffuse in.nrrd out.nrrd --preset mine.yaml
    """
    from eaad.jobs.presets import load_preset, preset_names
    from eaad.volumes.history import show

    presets = {each: load_preset(each) for each in ([name] if name else preset_names())}
    if as_json:
        for each, preset in presets.items():
            print(to_json({"name": each, **preset.entries}))
    elif name:
        import yaml

        print(yaml.safe_dump(presets[name].entries, sort_keys=False, allow_unicode=True, width=200), end="")
    else:
        rows = [
            (
                each,
                preset.method.name,
                " ".join(f"{k}={show(v)}" for k, v in preset.values.items()),
                preset.description,
            )
            for each, preset in presets.items()
        ]
        print_table(("preset", "method", "parameters", "purpose"), rows)
