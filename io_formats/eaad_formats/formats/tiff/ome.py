"""OME's XML for a TIFF output: the source's own, with only that changed which is no longer true."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from eaad_formats.core.axes import folded
from eaad_formats.core.imaging import Channel, Imaging, channels_in
from eaad_formats.core.space import METRES, unit_name
from eaad_formats.core.text import number_or_nan
from eaad_formats.core.volume import Header

NOTES_NAMESPACE = "eaad/notes"
UNITS = {"um": "µm", "angstrom": "Å", "inch": "in", "us": "µs"}
UNITS |= {unit: unit for unit in ("m", "cm", "mm", "nm", "pm", "s", "ms", "min", "h")}
_SCHEMAS = "http://www.openmicroscopy.org/Schemas/"
_NEWEST = f"{_SCHEMAS}OME/2016-06"
_UNNAMED = "Image0"
_TYPES = {"float32": "float", "float64": "double"}
_IN_AN_IMAGE = """AcquiredDate AcquisitionDate ExperimenterRef Description ExperimentRef ExperimenterGroupRef
GroupRef DatasetRef InstrumentRef ObjectiveSettings ImagingEnvironment StageLabel Pixels ROIRef
MicrobeamManipulationRef AnnotationRef"""
_BEYOND_IMAGING = {
    "Plane": "plane times and positions",
    "StageLabel": "stage position",
    "Instrument": "instrument",
    "Experimenter": "experimenter",
    "ROI": "regions of interest",
    "Plate": "plate",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class OmeSource:
    xml: str
    index: int
    """Which of its images was read."""


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _space(element: Element) -> str:
    return element.tag.rpartition("}")[0][1:]


def _remove(root: Element, unwanted: Iterable[Element]) -> None:
    gone = set(unwanted)
    for parent in list(root.iter()) if gone else ():
        parent[:] = [child for child in parent if child not in gone]


def _remove_with_references(root: Element, unwanted: list[Element]) -> None:
    names = {each.get("ID") for each in unwanted}
    _remove(root, [*unwanted, *(e for e in root.iter() if _name(e).endswith("Ref") and e.get("ID") in names)])


def _annotations(root: Element, namespace: str = "") -> Iterator[Element]:
    return (a for a in root.iterfind("{*}StructuredAnnotations/*") if namespace in a.get("Namespace", ""))


def notes_in(root: Element, image: Element) -> str:
    """Earlier releases put them in place of the description."""
    own = {each.get("ID") for each in image.iterfind("{*}AnnotationRef")}
    found = (a.findtext("{*}Value") for a in _annotations(root, NOTES_NAMESPACE) if a.get("ID") in own)
    return next(found, None) or image.findtext("{*}Description") or ""


def _channel(element: Element) -> Channel:
    def nanometres(kind: str) -> float:
        unit = unit_name(element.get(f"{kind}WavelengthUnit", "nm"))
        return float(
            f"{number_or_nan(element.get(f'{kind}Wavelength')) * METRES.get(unit or '', 0) * 1e9:.12g}"
        )

    rgba = number_or_nan(element.get("Color"))
    colour = f"{int(rgba) % 2**32:08X}"[:6] if math.isfinite(rgba) else None
    return Channel.of(element.get("Name"), colour, nanometres("Excitation"), nanometres("Emission"))


def imaging_in(image: Element) -> Imaging:
    description = image.findtext("{*}Description") or ""
    return Imaging(
        None if image.get("Name") == _UNNAMED else image.get("Name"),
        None if description.startswith('{"eaad"') else description,
        image.findtext("{*}AcquisitionDate") or image.findtext("{*}AcquiredDate"),
        tuple(map(_channel, image.iterfind("{*}Pixels/{*}Channel"))),
    )


def beyond_imaging(root: Element) -> list[str]:
    """What it holds that no other format has room for, in words."""
    found = [words for name, words in _BEYOND_IMAGING.items() if root.find(f".//{{*}}{name}") is not None]
    return found + ["annotations"] * any(a.get("Namespace") != NOTES_NAMESPACE for a in _annotations(root))


def _one_image(source: OmeSource | None, warnings: list[str]) -> tuple[Element, Element]:
    root = ElementTree.fromstring(source.xml) if source else None
    if root is not None and not re.search("20(1[0-9]|[2-9].)-", _space(root)):
        warnings.append("the input's OME-XML is from before 2010, so only its names and sizes are kept.")
        root = None
    if root is None or source is None:
        fresh = '<Image ID="Image:0"><Pixels ID="Pixels:0"/></Image>'
        root = ElementTree.fromstring(f'<OME xmlns="{_NEWEST}" Creator="eaad">{fresh}</OME>')
        root.set("{http://www.w3.org/2001/XMLSchema-instance}schemaLocation", f"{_NEWEST} {_NEWEST}/ome.xsd")
        return root, root[0]
    images = root.findall("{*}Image")
    image = images.pop(source.index)
    if pyramid := list(_annotations(root, "PyramidResolution")):
        warnings.append("the input's coarser levels are left out. .ome.zarr has such levels.")
    _remove_with_references(root, [*images, *pyramid, *_annotations(root, NOTES_NAMESPACE)])
    return root, image


def _split_colours(pixels: Element, colours: int) -> None:
    """Each sample of a pixel is written as a channel."""
    children = []
    for child in pixels:
        for colour in range(colours if _name(child) in ("Channel", "Plane") else 1):
            children.append(part := copy.deepcopy(child))
            if _name(part) == "Plane":
                part.set("TheC", str(int(part.get("TheC", 0)) * colours + colour))
            elif _name(part) == "Channel" and colour:
                part.set("ID", f"{part.get('ID')}:{colour}")
    pixels[:] = children


def _set_layout(root: Element, pixels: Element, header: Header, letters: str, warnings: list[str]) -> None:
    sizes = dict.fromkeys("CT", 1) | dict(zip("XYZ" + letters, header.shape, strict=True))
    stored = (
        each for each in pixels.iter() if _name(each) in ("TiffData", "BinData", "MetadataOnly", "HashSHA1")
    )
    _remove(pixels, stored)
    channels = pixels.findall("{*}Channel")
    if (colours := max((int(each.get("SamplesPerPixel", 1)) for each in channels), default=1)) > 1:
        _split_colours(pixels, min(colours, 4))
    if any(pixels.get(f"Size{axis}", str(sizes[axis])) != str(sizes[axis]) for axis in "ZCT"):
        if planes := pixels.findall("{*}Plane"):
            warnings.append("its axes are not the input's, so the planes' times and positions are left out.")
        _remove(pixels, planes)
        _remove_with_references(root, list(_annotations(root, "modulo")))
    if len(channels := pixels.findall("{*}Channel")) != sizes["C"]:
        _remove(pixels, channels)
        pixels[:0] = [Element(f"{{{_space(pixels)}}}Channel", ID=f"Channel:0:{n}") for n in range(sizes["C"])]
    planes_count = str(header.shape[2] * header.frames)
    pixels.insert(sizes["C"], Element(f"{{{_space(pixels)}}}TiffData", IFD="0", PlaneCount=planes_count))
    kind = _TYPES.get(header.dtype.name, header.dtype.name)
    for name in ("BigEndian", "Interleaved", *["SignificantBits"] * (pixels.get("Type") != kind)):
        pixels.attrib.pop(name, None)
    pixels.attrib |= {"DimensionOrder": "XYZTC" if letters[:1] == "T" else "XYZCT", "Type": kind}
    pixels.attrib |= {f"Size{axis}": str(sizes[axis]) for axis in "XYZCT"}


def _set_steps(pixels: Element, header: Header, has_units: bool) -> None:
    geometry = header.geometry
    steps = {
        f"PhysicalSize{axis}": (step, UNITS.get(geometry.unit or "", "pixel"))
        for axis, step in zip("XYZ", geometry.spacing or (), strict=False)
    }
    for axis in header.series:
        if axis.kind == "time" and axis.step and axis.unit in UNITS:
            steps["TimeIncrement"] = axis.step, UNITS[axis.unit]
    for name, (step, unit) in steps.items():
        pixels.set(name, repr(step))
        if has_units or unit not in ("µm", "s"):
            pixels.set(f"{name}Unit", unit)


def _set_imaging(image: Element, header: Header) -> None:
    """What the source says already keeps its own wording and units."""
    wanted, found = Imaging.of(header), imaging_in(image)
    image.set("Name", wanted.name or _UNNAMED)
    for name, text, was in (
        ("AcquisitionDate", wanted.date, found.date),
        ("Description", wanted.description, found.description),
    ):
        if text != was or not was:
            image[:] = [child for child in image if _name(child) != name]
            if text:
                ElementTree.SubElement(image, f"{{{_space(image)}}}{name}").text = text
    elements, channels = image.findall("{*}Pixels/{*}Channel"), channels_in(header)
    channels = channels if len(channels) == len(elements) else wanted.for_channels(len(elements))
    for element, channel in zip(elements, channels, strict=True):
        own = _channel(element)
        element.set("SamplesPerPixel", "1")
        if channel.name:
            element.set("Name", channel.name)
        if channel.colour not in (None, own.colour):
            element.set("Color", str(int.from_bytes(bytes.fromhex(f"{channel.colour}FF"), signed=True)))
        for kind in ("Excitation", "Emission"):
            if (length := getattr(channel, key := f"{kind.lower()}_nm")) not in (None, getattr(own, key)):
                element.attrib |= {f"{kind}Wavelength": repr(length), f"{kind}WavelengthUnit": "nm"}


def _add_notes(root: Element, image: Element, notes: str) -> None:
    # Before 2016, annotations had a schema of their own.
    space = _space(root) if _space(root) >= _NEWEST else _space(root).replace("/OME/", "/SA/")
    if (group := root.find("{*}StructuredAnnotations")) is None:
        root.insert([*root].index(image) + 1, group := Element(f"{{{space}}}StructuredAnnotations"))
    name = "Annotation:eaad"
    annotation = ElementTree.SubElement(
        group, f"{{{space}}}CommentAnnotation", ID=name, Namespace=NOTES_NAMESPACE
    )
    ElementTree.SubElement(annotation, f"{{{space}}}Value").text = notes
    ElementTree.SubElement(image, f"{{{space}}}AnnotationRef", ID=name)


def _drop_prefixes(element: Element, outer: str = "") -> None:
    """Many readers look for `<OME` and `<Pixels` as they stand."""
    if (space := _space(element)) != outer:
        element.attrib = {"xmlns": space, **element.attrib}
    element.tag = _name(element)
    for child in element:
        _drop_prefixes(child, space)


def ome_xml(header: Header, letters: str, notes: str, source: OmeSource | None, warnings: list[str]) -> bytes:
    """`letters` are those of `time_and_channel`."""
    root, image = _one_image(source, warnings)
    root.attrib.pop("UUID", None)  # It names the source's file.
    pixels = image.findall("{*}Pixels")[0]
    _set_layout(root, pixels, folded(header), letters, warnings)
    _set_steps(pixels, header, has_units=_space(root) >= f"{_SCHEMAS}OME/2015")
    _set_imaging(image, header)
    if notes:
        _add_notes(root, image, notes)
    order = {name: place for place, name in enumerate(_IN_AN_IMAGE.split())}
    image[:] = sorted(image, key=lambda child: order.get(_name(child), len(order)))
    _drop_prefixes(root)
    text = _NOT_IN_XML.sub("?", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'.encode("ascii", "xmlcharrefreplace")
