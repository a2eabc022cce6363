"""Reading TIFF stacks through tifffile, which logs damage and carries on; here damage is an error."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.binary import unpack
from eaad_formats.core.choice import Undecided, choose
from eaad_formats.core.errors import Refusal, damaged, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import (
    Contents,
    ReadOptions,
    allocate,
    check_memory,
    check_planes,
    fill_by_plane,
    fill_from_whole,
    show_shape,
)
from eaad_formats.core.volume import Header
from eaad_formats.formats.tiff.metadata import describe

_HARMLESS = re.compile(r"coercing invalid ASCII|is not a valid|_metadata|parsing GDAL|read(_|ing )\w+ raised")


@contextmanager
def strictly() -> Iterator[None]:
    """Turn what tifffile logs in this thread into a refusal."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def catch(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING:
            complaints.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    level = logger.level
    logger.setLevel(logging.WARNING)  # An application may have silenced it.
    logger.addFilter(catch)
    try:
        yield
    finally:
        logger.removeFilter(catch)
        logger.setLevel(level)
        if missing := re.search(r"failed to read '(.*?)'", " ".join(complaints)):
            raise Refusal(f"its companion file {one_line(missing[1])} is missing or damaged. Put it there.")
    for complaint in complaints:
        if not _HARMLESS.search(complaint):
            raise damaged(
                f"its TIFF structure is broken ({one_line(re.sub(r'<.*?> ?', '', complaint), 100)})"
            )


def open_tiff(source: Input, path: Path, resources: ExitStack) -> Any:
    """The file, or the whole set if it is one member of a multi-file OME-TIFF."""
    tiff = resources.enter_context(tifffile.TiffFile(path))
    if (
        tiff.is_ome
        and (member := ElementTree.fromstring(tiff.ome_metadata or "").find("{*}BinaryOnly")) is not None
    ):
        tiff = _open_master(source, path, member, resources)
    _check_claims(tiff)
    return tiff


def _check_claims(tiff: Any) -> None:
    """tifffile makes a list of all the planes that OME's XML claims, before it looks for any."""
    text = tiff.ome_metadata or ""
    counts = [int(count) for count in re.findall(r"(?:PlaneCount|NumPlanes)=.(\d+)", text)]
    for pixels in re.findall(r"Pixels\s[^>]*", text):
        counts.append(math.prod(map(int, re.findall(r"\bSize[ZCT]=.(\d+)", pixels))))
    most = max(counts, default=0)
    check_planes((1, 1, most))
    if "FileName" not in text and most > tiff.filehandle.size:
        raise damaged(f"it is too short for the {most:,} planes that its description promises")


def _open_master(source: Input, path: Path, member: ElementTree.Element, resources: ExitStack) -> Any:
    master = source.data_file(str(path.absolute().parent / member.get("MetadataFile", "")))
    if master.suffix.lower() in (".ome", ".xml"):
        return resources.enter_context(tifffile.TiffFile(path, omexml=master.read_text("utf-8-sig")))
    return resources.enter_context(tifffile.TiffFile(master))


def _check_pages(series: Any) -> None:
    """Refuse a stack whose voxels lie beyond the end of the file, or need a decoder that is not here."""
    key = series.keyframe
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > key.parent.filehandle.size:
            raise damaged(f"it is too short for its {show_shape(series.shape[::-1])} voxels")
        return
    try:
        tifffile.TIFF.DECOMPRESSORS[key.compression]
    except KeyError as error:
        remedy = "Run: pip install imagecodecs" if "imagecodecs" in str(error) else "Save it uncompressed."
        raise Refusal(f"its compression cannot be decoded ({one_line(error)}). {remedy}") from None
    if len(series) * key.size != series.size:
        raise damaged("it has fewer pages than its description promises")
    for page in series:
        if page is None or not len(page.dataoffsets):
            raise damaged("some of its planes are missing")
        if (
            max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
            > page.parent.filehandle.size
        ):
            raise damaged("it is cut short")


def _letters(series: Any, warnings: list[str]) -> str:
    letters = str(series.axes)
    if "Z" in letters:
        return letters
    if unnamed := re.search(r"[IQ](?!.*[IQ])", letters):
        return f"{letters[: unnamed.start()]}Z{letters[unnamed.end() :]}"
    if letters == "SYX" and series.kind == "shaped":
        warnings.append(
            "its colour planes are taken as z slices, which tifffile saves so. If not, give --axes CYX."
        )
        return "ZYX"
    if letters in ("CYX", "TYX", "SYX") or (letters == "YXS" and series.kind == "shaped"):
        what = "time points" if "T" in letters else "channels"
        warnings.append(f"it is labelled as a 2D image with {what}. If it is a z stack, give --axes ZYX.")
    return letters


def _read_page(page: Any) -> np.ndarray:
    handle = page.parent.filehandle
    with strictly(), ExitStack() as stack:
        if handle.closed:  # The other members of a multi-file set are kept closed.
            handle.open()
            stack.callback(handle.close)
        return page.asarray(maxworkers=1).reshape(-1)


class _Stack:
    """Runs of values from series that lie end to end."""

    def __init__(self, parts: list[Any]) -> None:
        self._parts = parts
        self._page = lru_cache(1)(lambda part, index: _read_page(parts[part][index]))

    def values(self, start: int, count: int) -> np.ndarray:
        part, start = divmod(start, self._parts[0].size)
        series = self._parts[part]
        if series.dataoffset is not None:
            tiff = series.keyframe.parent
            if not tiff.filehandle.closed:
                tiff.filehandle.seek(series.dataoffset + start * series.dtype.itemsize)
                return tiff.filehandle.read_array(tiff.byteorder + series.dtype.char, count)
        check_memory(series.keyframe.shape[::-1], series.dtype)
        index, start = divmod(start, series.keyframe.size)
        return self._page(part, index)[start : start + count]


def _images(tiff: Any) -> list[Any]:
    return [each for each in tiff.series if not each.keyframe.is_reduced] or tiff.series


def _are_planes(images: list[Any]) -> bool:
    """Whether each is a plane of one stack that was written page by page."""
    alike = len({(each.shape, each.dtype, each.axes) for each in images}) == 1
    return alike and images[0].kind != "ome" and images[0].size == images[0].keyframe.size


def _select(tiff: Any, options: ReadOptions) -> list[Any]:
    """One series, or all of them if they are planes."""
    if not (found := _images(tiff)):
        raise damaged("it has no images")
    if options.series is None and _are_planes(found):
        return list(found)
    descriptions = [f"{show_shape(each.shape[::-1])} {each.dtype} {each.name}" for each in found]
    names = [each.name for each in found]
    return [found[choose(descriptions, options.series, f"it holds {len(found)} separate images", names)]]


def tiff_contents(tiff: Any, options: ReadOptions) -> Contents:
    warnings: list[str] = []
    parts = _select(tiff, options)
    for part in parts:
        _check_pages(part)
    series = parts[0]
    if len(parts) > 1:
        page = series.keyframe
        axes = NamedAxes.of((len(parts), *page.shape), f"Z{page.axes}", options.axes)
    else:
        letters = series.axes if options.axes else _letters(series, warnings)
        axes = NamedAxes.of(series.shape, letters, options.axes)
    stated = (tiff.imagej_metadata or {}).get("images")
    if (
        series.kind != "ome"
        and isinstance(stated, int)
        and stated * series.keyframe.size > series.size * len(parts)
    ):
        raise damaged(f"it has fewer than the {stated} images that its description promises")
    image = tiff.series.index(series) if series.kind == "ome" else None
    header = describe(axes.header(series.dtype), tiff, series.keyframe, image, warnings)
    return _contents(header, axes, _Stack(parts), series, warnings)


def _contents(header: Header, axes: NamedAxes, stack: _Stack, series: Any, warnings: list[str]) -> Contents:
    rank = 3 if series.axes.endswith("S") else 2
    run = math.prod(axes.sizes[-rank:])
    contiguous = series.dataoffset is not None
    if not contiguous and series.keyframe.size % run:
        run = series.keyframe.size
        rank = 0

    def real(stored: np.ndarray) -> np.ndarray:
        return unpack(stored, header.scaling, header.dtype) if header.scaling else stored

    def load() -> np.ndarray:
        data = allocate(axes.sizes[::-1], header.dtype)
        for index, row in enumerate(data.reshape(-1, run)):
            row[...] = real(stack.values(index * run, run))
        return data.transpose(axes.order).reshape(header.shape)

    def plane(index: int) -> np.ndarray:
        start, sample = divmod(int(np.ravel_multi_index(axes.position(index), axes.sizes)), run)
        return real(stack.values(start * run, run)[sample :: axes.sizes[-1] if rank == 3 else 1])

    if not rank or axes.letters[-rank:][:2] != "YX":
        return Contents(header, fill_from_whole(header, load), warnings, streams=False)
    return Contents(header, fill_by_plane(plane), warnings, contiguous or series.keyframe.size <= 4 * run)


def _has_stale_description(tiff: Any) -> bool:
    """Whether the pages are whole by themselves, as when a tool cropped a stack and copied its description.

    A stack that was cut short has a broken chain of pages, and an unfinished one has voxels without pages.
    """
    pages = list(tiff.pages)
    stored = sum(sum(page.databytecounts) for page in pages)
    unclaimed = (
        tiff.filehandle.size - stored - sum(tag.valuebytecount + 24 for page in pages for tag in page.tags)
    )
    text, width, height = pages[0].description, pages[0].imagewidth, pages[0].imagelength
    if "<OME" in text:  # Its other planes may be in other files, so only their size can tell.
        return "SizeX=" in text and not (f'SizeX="{width}"' in text and f'SizeY="{height}"' in text)
    is_cropped = text.startswith(("{", "shape=")) and not re.search(rf"\b{height}, ?{width}\b", text)
    is_whole = len(pages) > 1 and unclaimed < min(stored, 4096)
    return is_cropped or (is_whole and text.startswith(("{", "shape=", "ImageJ=")))


def _by_its_pages(source: Input, path: Path, options: ReadOptions) -> Contents | None:
    ignoring: dict[str, Any] = {"is_shaped": False, "is_imagej": False, "is_ome": False}
    with suppress(Exception), strictly():
        tiff = source.resources.enter_context(tifffile.TiffFile(path, **ignoring))
        if _has_stale_description(tiff):
            contents = tiff_contents(tiff, options)
            warning = (
                f"its description does not fit its {len(tiff.pages)} pages, and is ignored. Check the shape."
            )
            return replace(contents, warnings=[warning, *contents.warnings])
    return None


def has_every_page(path: Path, count: int) -> bool:
    """The list of pages follows the voxels. eaad can read a stack that has lost it; most programs cannot."""
    with suppress(Exception), strictly(), tifffile.TiffFile(path) as tiff:
        return sum(1 for _ in tiff.pages) >= count
    return False


def _other_members(tiff: Any, path: Path) -> list[Path]:
    """The files of a multi-file OME-TIFF beside this one."""
    names = {tiff.filename}
    if tiff.is_ome:
        names |= {
            each.get("FileName") for each in ElementTree.fromstring(tiff.ome_metadata).iterfind(".//{*}UUID")
        }
    members = (path.parent / name for name in sorted(names - {None, path.name}))
    return [each for each in members if each.is_file() and not each.samefile(path)]


def what_else_it_holds(path: Path) -> str | None:
    """Why more than one volume would be lost with this file. A damaged one has nothing to lose."""
    with suppress(Exception), strictly(), tifffile.TiffFile(path) as tiff:
        _check_claims(tiff)
        if tiff.is_ome and ("BinaryOnly" in (tiff.ome_metadata or "") or tiff.series[0].is_multifile):
            return "it is one file of a multi-file OME-TIFF"
        found = _images(tiff)
        return None if len(found) < 2 or _are_planes(found) else "it holds several images"
    return None


def read(source: Input, options: ReadOptions) -> Contents:
    path = source.plain_file()
    try:
        with strictly():
            tiff = open_tiff(source, path, source.resources)
            source.data_files += _other_members(tiff, path)
            return tiff_contents(tiff, options)
    except Exception as error:
        if not isinstance(error, Undecided) and (contents := _by_its_pages(source, path, options)):
            return contents
        raise
