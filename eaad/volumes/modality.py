"""What a file says of the instrument that made it."""

from __future__ import annotations

import json
import re

from eaad_filters.noise.model.modality import UNKNOWN
from eaad_formats import Header

_DICOM = {"MR": "mri", "CT": "ct", "PT": "pet", "PET": "pet", "NM": "pet", "US": "ultrasound", "OPT": "oct"}
_FORMATS = {"CZI": "light", "ND2": "light", "LIF": "light", "Imaris": "light", "SEG-Y": "seismic"}
_BIDS_SUFFIXES = {
    "mri": "T1w T2w PDw T2starw FLAIR inplaneT1 inplaneT2 PDT2 angio UNIT1 MP2RAGE MEGRE MESE VFA IRT1 MPM "
    "MTS MTR bold cbv sbref dwi asl m0scan epi magnitude magnitude1 magnitude2",
    "pet": "pet",
    "ct": "ct uCT",
    "light": "BF DF PC DIC FLUO CONF PLI CARS 2PE MPE SR NLO SPIM",
    "electron": "TEM SEM",
    "oct": "OCT",
}


def modality_of(header: Header) -> str:
    """By DICOM's Modality, a BIDS sidecar or name, or a format that only one kind of instrument writes."""
    name, format = header.read_from
    stated = _DICOM.get(header.fields.get("modality", "")) or _of_sidecar(header)
    return stated or _of_name(name) or _FORMATS.get(format, UNKNOWN)


def _of_sidecar(header: Header) -> str | None:
    contents = {each.suffix: each.content for each in header.companions}
    try:
        keys = dict(json.loads(contents.get(".json", b"{}")))
    except (ValueError, TypeError):
        keys = {}
    if stated := _DICOM.get(str(keys.get("Modality"))):
        return stated
    if "TracerName" in keys:
        return "pet"
    return "mri" if "MagneticFieldStrength" in keys or ".bval" in contents else None


def _of_name(name: str) -> str | None:
    found = re.fullmatch(r"sub-[^_.]+(?:_[^_.]+)*_(\w+)(?:\..+)?", name)
    return next(
        (each for each, suffixes in _BIDS_SUFFIXES.items() if found and found[1] in suffixes.split()), None
    )
