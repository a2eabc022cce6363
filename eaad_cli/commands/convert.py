from __future__ import annotations

from eaad_cli.messages import console
from eaad_cli.options import dtype_option, eaad_command, volume_argument, write_options
from eaad_cli.reading import Reader, read_options


@eaad_command("convert")
@volume_argument("source", "IN")
@volume_argument("target", "OUT")
@dtype_option("same")
@write_options
@read_options
def command(
    source: str, target: str, dtype: str, force: bool, compress: bool, reader: Reader, threads: int
) -> None:
    """Change a volume's format or type.

    Nothing is lost unless --dtype asks for it, or a warning says what the format cannot hold.
    """
    from eaad.files import copy_volume
    from eaad.history import with_history
    from io_formats import check_output

    check_output(target, force=force, compress=compress)
    with reader.open(source) as supply:
        supply.header = with_history(supply.header, "convert", {"dtype": dtype, "spacing": reader.spacing})
        console.warn(copy_volume(supply, target, dtype, force, compress))
