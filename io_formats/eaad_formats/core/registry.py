"""The list of formats. A format's module is imported when a file first needs it.

A reader module has `read(source, options) -> Contents`. A writer module has
`write(output, header, blocks) -> warnings`, and may have `check(path, header)`,
`data_files(path, compress)` and `more_types(header)`.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

from eaad_formats.core.errors import Refusal

PathLike = str | os.PathLike[str]
INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")
USUAL_TYPES = (*INTEGERS, "float32", "float64")
ALL_TYPES = (*INTEGERS, "float16", "float32", "float64")
COMPLEX_TYPES = ("complex64", "complex128")


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    reader: str
    writer: str | None
    magic: bytes | None = None
    """A regular expression that the start of the content matches."""
    dtypes: tuple[str, ...] = USUAL_TYPES
    """The types that it stores, narrowest first."""
    needs: tuple[str, ...] = ()
    """Optional libraries to install; the first is indispensable."""
    keeps_notes: bool = True
    """Whether it has room for history, fields and the lattice."""
    seeks: bool = False
    """Whether writing needs a real file, not a pipe."""
    is_folder: bool = False
    """Whether it is written as one."""
    is_isolated: bool = False
    """Whether a native library parses it, and it is therefore read in a process of its own."""
    reading: tuple[str, ...] = ()
    """The `ReadOptions` that it has a use for."""
    writing: tuple[str, ...] = ()
    """Likewise the `WriteOptions`, beside force and format."""

    def require_library(self) -> None:
        if self.needs and importlib.util.find_spec(self.needs[0]) is None:
            raise Refusal(f"{self.name} needs an optional library. Run: pip install {' '.join(self.needs)}")

    def load(self, module: str) -> ModuleType:
        self.require_library()
        if _lean and self.name in ("NIfTI", "MGH"):
            _import_nibabel_alone()
        return importlib.import_module(f"eaad_formats.formats.{module}")


_lean = False


def own_the_process() -> None:
    """Say that no other code here needs nibabel, which may then be imported without its DICOM support."""
    global _lean
    _lean = True


def _import_nibabel_alone() -> None:
    """nibabel imports pydicom if it can, and that takes longer than reading a brain volume."""
    if not {"nibabel", "pydicom"} & {*sys.modules}:
        sys.modules["pydicom"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("nibabel")
        finally:
            del sys.modules["pydicom"]


NRRD = Format(
    "NRRD",
    (".nrrd", ".nhdr", ".seg.nrrd", ".seq.nrrd"),
    "nrrd.reader",
    "nrrd.writer",
    rb"NRRD00",
    USUAL_TYPES + COMPLEX_TYPES,
    writing=("compress",),
)
NIFTI = Format(
    "NIfTI",
    (".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"),
    "nifti.reader",
    "nifti.writer",
    rb"\x5c\x01\0\0|\0\0\x01\x5c|(\x1c\x02\0\0|\0\0\x02\x1c)n[+i]2",
    USUAL_TYPES + COMPLEX_TYPES,
    writing=("pack",),
)
RAW = Format(
    "raw",
    (".raw", ".raw.gz", ".rawb", ".bin", ".bin.gz"),
    "raw",
    "raw",
    None,
    ALL_TYPES,
    keeps_notes=False,
    reading=("shape", "raw_dtype", "endian", "offset"),
)
TIFF = Format(
    "TIFF",
    (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf"),
    "tiff.reader",
    "tiff.writer",
    rb"II[*+]\0|MM\0[*+]",
    (*INTEGERS[:6], "float32", "float64"),
    seeks=True,
    reading=("series", "axes"),
    writing=("compress",),
)
TIFF_SLICES = replace(TIFF, suffixes=(), reader="tiff.folder", writer="tiff.slices", is_folder=True)
LSM = replace(TIFF, name="LSM", suffixes=(".lsm",), writer=None, magic=None)
PICTURE_SUFFIXES = (".png", ".bmp", ".jpg", ".jpeg")
# Without suffixes, so that a batch takes no preview for a volume.
PICTURES = Format(
    "PNG, BMP or JPEG", (), "pictures", None, rb"\x89PNG|\xff\xd8\xff|BM.{4}\0{4}", reading=("series",)
)
METAIMAGE = Format(
    "MetaImage",
    (".mha", ".mhd"),
    "metaimage",
    "metaimage",
    rb"([^\0]*[\r\n])?\s*(ObjectType|NDims)\s*=",
    writing=("compress",),
)
MRC = Format(
    "MRC",
    (".mrc", ".map", ".rec", ".mrcs", ".ccp4", ".mrc.gz", ".map.gz"),
    "mrc",
    "mrc",
    rb".{208}MAP[ \0]",
    ("int8", "uint16", "int16", "float16", "float32"),
    needs=("mrcfile",),
    reading=("axes",),
)
MGH = Format(
    "MGH",
    (".mgz", ".mgh", ".mgh.gz"),
    "mgh",
    "mgh",
    rb"\0\0.\x01(\0\0(?!\0\0)..){4}\0\0\0[\0\x01\x03\x04\x0a].{4}\0[\0\x01]",
    ("uint8", "int16", "int32", "float32"),
)
NPY = Format(
    "NumPy",
    (".npy",),
    "npy",
    "npy",
    rb"\x93NUMPY",
    ALL_TYPES + COMPLEX_TYPES,
    keeps_notes=False,
    reading=("axes",),
)
DICOM = Format(
    "DICOM",
    (".dcm", ".ima", ".dcm.gz"),
    "dicom.reader",
    None,
    rb".{128}DICM",
    needs=("pydicom", "imagecodecs"),
    reading=("series", "gaps"),
)
DICOM_SERIES = replace(
    DICOM, suffixes=(), writer="dicom.writer", dtypes=ALL_TYPES, seeks=True, is_folder=True
)
SEGY = Format(
    "SEG-Y",
    (".sgy", ".segy"),
    "segy.reader",
    "segy.writer",
    rb"\xc3[\x40\xf0]\xf1.{77}\xc3|C[ 0]1.{77}C[ 0]2",
    needs=("segyio",),
    reading=("line_bytes",),
    keeps_notes=False,
)
ZARR = Format(
    "Zarr",
    (".zarr", ".ome.zarr"),
    "zarr.reader",
    "zarr.writer",
    None,
    ALL_TYPES,
    ("zarr",),
    seeks=True,
    is_folder=True,
    reading=("series", "axes"),
    writing=("zarr_version",),
)
HDF5 = Format(
    "HDF5",
    (".h5", ".hdf5", ".hdf", ".nxs", ".nx5"),
    "hdf5.reader",
    "hdf5.writer",
    rb"(.{512})?\x89HDF\r\n",
    ALL_TYPES,
    ("h5py", "hdf5plugin"),
    is_isolated=True,
    seeks=True,
    reading=("series", "axes"),
    writing=("compress",),
)
IMARIS = Format("Imaris", (".ims",), "hdf5.reader", None, needs=HDF5.needs, is_isolated=True)
MINC = replace(IMARIS, name="MINC2", suffixes=(".mnc",))
CZI = Format(
    "CZI",
    (".czi",),
    "czi",
    None,
    rb"ZISRAWFILE",
    needs=("pylibCZIrw",),
    is_isolated=True,
    reading=("series",),
)
ND2 = Format("ND2", (".nd2",), "nd2", None, rb"\xda\xce\xbe\x0a", needs=("nd2",), reading=("series",))
LIF = Format(
    "LIF", (".lif",), "lif", None, rb"\x70\0\0\0.{4}\x2a.{4}<\0", needs=("liffile",), reading=("series",)
)
FOLDER_FORMATS = {"dicom": DICOM_SERIES, "tiff-slices": TIFF_SLICES}
"""By the names that `--format` takes."""
# DICOM comes before TIFF, as its preamble may be a TIFF header.
FORMATS: tuple[Format, ...] = (
    *(NRRD, NIFTI, DICOM, TIFF, METAIMAGE, MRC, MGH, NPY, SEGY, ZARR),
    *(HDF5, IMARIS, MINC, CZI, ND2, LIF, LSM, PICTURES, RAW),
)


def split_suffix(path: PathLike) -> tuple[str, str]:
    """("scans/a", ".nii.gz") from "scans/a.nii.gz". The two parts join to give the path again."""
    text = os.fspath(path).rstrip("/") or "/"
    known = [suffix for format in FORMATS for suffix in format.suffixes if text.lower().endswith(suffix)]
    cut = len(text) - max(map(len, known), default=len(Path(text).suffix))
    return text[:cut], text[cut:]


def suffix_of(path: PathLike) -> str:
    return split_suffix(path)[1].lower()


def format_by_suffix(path: PathLike) -> Format | None:
    suffix = suffix_of(path)
    return next((format for format in FORMATS if suffix in format.suffixes), None)


def format_by_content(head: bytes) -> Format | None:
    return next((each for each in FORMATS if each.magic and re.match(each.magic, head, re.DOTALL)), None)


def is_volume_path(path: PathLike) -> bool:
    """Whether the name, in any case, ends like a volume's."""
    return format_by_suffix(path) is not None


def sibling(path: Path, suffix: str) -> Path:
    """The same name with another suffix, in capitals if this one is."""
    stem, own = split_suffix(path)
    return Path(stem + (suffix.upper() if own.isupper() else suffix))
