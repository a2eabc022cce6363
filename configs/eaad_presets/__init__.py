"""Presets: flat YAML mappings of a method's name and parameters. Internal."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

_FOLDER = Path(__file__).parent
_LARGEST = 2**20


class PresetError(Exception):
    """A preset that cannot be read. The text gives the cause."""


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def preset_path(name: str | os.PathLike[str]) -> Path:
    """A shipped preset's file, or else the user's own."""
    return _FOLDER / f"{name}.yaml" if name in preset_names() else Path(name)


def read_preset(path: Path) -> dict[str, Any]:
    """Keys and values as text. YAML's own typing would make 1e-3 a word and 010 an eight."""
    import yaml

    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST + 1)
        if len(content) > _LARGEST:
            raise PresetError("it is too large to be a preset")
        root = yaml.compose(_decode(content), yaml.BaseLoader)
    except OSError as error:
        raise PresetError(error.strerror) from error
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "it holds more than plain text"
        raise PresetError(
            f"it is not valid YAML{f' at line {mark.line + 1}' if mark else ''}: {problem}"
        ) from error
    if not isinstance(root, yaml.MappingNode):
        raise PresetError("it must hold lines of the form `key: value`")
    entries: dict[str, Any] = {}
    for key, value in root.value:
        line = f"line {key.start_mark.line + 1}"
        if not (isinstance(key, yaml.ScalarNode) and isinstance(value, yaml.ScalarNode)):
            raise PresetError(f"{line} starts a list or a group; write one `key: value` on each line")
        if key.value in entries:
            raise PresetError(f"{line} gives {key.value!r} a second time")
        entries[key.value] = value.value.strip()
    return entries


def _decode(content: bytes) -> str:
    """UTF-8, -16 or -32, with or without a mark. Other bytes can only be in comments or the description."""
    from json import detect_encoding

    text = content.decode(detect_encoding(content), "replace")
    return text.replace("\t", " ").replace("\xa0", " ").rstrip("\x1a")
