from __future__ import annotations

import click

from eaad_cli.options import eaad_command


@eaad_command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def command(shell: str, threads: int) -> None:
    """Print the script that completes commands, options, methods and presets.

    \b
    eval "$(eaad completion bash)"
    eaad completion fish | source
    """
    from click.shell_completion import get_completion_class

    script = get_completion_class(shell)
    assert script
    print(script(click.get_current_context().find_root().command, {}, "eaad", "_EAAD_COMPLETE").source())
