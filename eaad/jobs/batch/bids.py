"""Makes the outputs of a BIDS data set a derivative (bids-specification.readthedocs.io, "Derivatives")."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from eaad.errors import DataError
from eaad.version import __version__
from eaad_formats import split_suffix
from eaad_formats.core.atomic import write_small
from eaad_formats.core.errors import blame
from eaad_formats.core.staging import path_from

_DESCRIPTION = "dataset_description.json"
_LINK = "source"
_ANNEXES = "code", "derivatives", "sourcedata", "stimuli"
_NO_IMAGES = {
    **dict.fromkeys(("mask", "defacemask", "dseg", "probseg"), "a mask or a segmentation"),
    **dict.fromkeys(("phase", "phase1", "phase2", "phasediff", "fieldmap"), "a phase or a field map"),
}
# What an image cannot be understood without: the extension, and the suffix if it is not the image's.
_TABLES = (".bval", None), (".bvec", None), (".tsv", "aslcontext"), (".tsv", "events"), (".json", "events")
_OF_IMAGES_ONLY = "echo-", "part-"
"""The entities that tell apart the images of one run, which share its events."""


def is_data_set(folder: Path) -> bool:
    return (folder / _DESCRIPTION).is_file()


def is_annex(folder: Path) -> bool:
    """Whether it lies in a data set and yet is none of its data."""
    return folder.name in _ANNEXES and is_data_set(folder.parent)


def why_no_image(source: Path) -> str | None:
    entities, suffix = _parse(split_suffix(source.name)[0])
    return _NO_IMAGES.get("phase" if "part-phase" in entities else suffix)


def with_desc(stem: str, label: str) -> str:
    """The entity goes last, before the suffix. A label that is there is carried on."""
    path = Path(stem)
    *entities, suffix = path.name.split("_")
    if not (entities and "-" in entities[-1]):
        return f"{stem}_desc-{label}"
    desc = (
        entities.pop() + label[0].upper() + label[1:] if entities[-1].startswith("desc-") else f"desc-{label}"
    )
    return str(path.with_name("_".join((*entities, desc, suffix))))


def describe_derivative(root: Path, out_dir: Path, command: str) -> None:
    """Writes the description, unless another shard or an earlier run has."""
    link = path_from(out_dir, root)
    if is_data_set(out_dir):
        if _read(out_dir / _DESCRIPTION).get("DatasetLinks", {}).get(_LINK, link) != link:
            raise DataError(
                f"{out_dir} is derived from another data set than {root}. Choose another --out-dir."
            )
        return
    source = _read(root / _DESCRIPTION)
    earlier = source.get("GeneratedBy")
    description = {
        "Name": f"{source.get('Name', root.name)}, filtered by eaad {command}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [
            {"Name": "eaad", "Version": __version__, "Description": f"eaad batch {command}"},
            *(earlier if isinstance(earlier, list) else ()),
        ],
        "SourceDatasets": [
            {"URL": f"bids:{_LINK}:"} | ({"DOI": source["DatasetDOI"]} if "DatasetDOI" in source else {})
        ],
        "DatasetLinks": {_LINK: link},
    }
    description |= {key: source[key] for key in ["License"] if key in source}
    write_small(out_dir / _DESCRIPTION, _as_json(description), force=True)


def ignore_side_outputs(out_dir: Path, names: list[str], label: str | None) -> None:
    """BIDS has no names for reports and the like, so its validator is told to pass over them."""
    path = out_dir / ".bidsignore"
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    # Some releases of the validator match no pattern with two stars, so the label is spelt out too.
    descs = ["_desc-*", *([f"_desc-{label}", label[0].upper() + label[1:]] if label else [])]
    patterns = [f"*{desc}_dwi.{table}" for desc in descs for table in ("bval", "bvec")]
    patterns += [f"*.{name}" for name in names]
    if new := [each for each in patterns if each not in lines]:
        write_small(path, "\n".join((*lines, *new, "")).encode(), force=True)


def sidecars_of(root: Path, source: Path, target: Path) -> dict[Path, bytes]:
    """Beside the output goes all that its input had or inherited. `source` is absolute."""
    entities, suffix = _parse(split_suffix(source.name)[0])
    metadata: dict[str, Any] = {"SkullStripped": False}
    for path in _applicable(root, source, entities, suffix, ".json"):
        metadata |= _read(path)
    if intended := metadata.get("IntendedFor"):
        metadata["IntendedFor"] = [
            _in_source(each, source.relative_to(root).parts[0])
            for each in ([intended] if isinstance(intended, str) else intended)
        ]
    metadata["Sources"] = [f"bids:{_LINK}:{source.relative_to(root).as_posix()}"]
    stem = split_suffix(target)[0]
    sidecars = {Path(f"{stem}.json"): _as_json(metadata)}
    for extension, other in _TABLES:
        if found := list(_applicable(root, source, entities, other or suffix, extension)):
            # The validator wants the input's entities; other tools look for the image's own name.
            own = [each for each in entities if not (other and each.startswith(_OF_IMAGES_ONLY))]
            with blame(str(found[-1]), "read"):
                for name in ("_".join((*own, other or suffix)), *([] if other else [Path(stem).name])):
                    sidecars[target.with_name(name + extension)] = found[-1].read_bytes()
    return sidecars


def _in_source(reference: str, subject: str) -> str:
    """A reference to a file of the input's data set, as the derivative must put it."""
    if reference.startswith("bids:"):
        return reference.replace("bids::", f"bids:{_LINK}:", 1)
    return f"bids:{_LINK}:{subject}/{reference}"


def _parse(stem: str) -> tuple[list[str], str]:
    *entities, suffix = stem.split("_")
    return entities, suffix


def _applicable(root: Path, source: Path, entities: list[str], suffix: str, extension: str) -> Iterator[Path]:
    """By the principle of inheritance, from the most general to the nearest."""
    for folder in reversed(source.parents):
        if folder.is_relative_to(root):
            for path in sorted(folder.glob(f"*{extension}"), key=lambda path: path.name.count("_")):
                theirs, their_suffix = _parse(path.name.removesuffix(extension))
                if their_suffix == suffix and set(theirs) <= set(entities):
                    yield path


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise DataError(f"{path} is no JSON object ({error}). Mend it.") from error


def _as_json(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, indent=2).encode() + b"\n"
