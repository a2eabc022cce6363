"""Names, colours and the rest go wherever there is room for them, and a warning names what has none."""

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from formats.samples import CHANNEL, TIME, read, same, through, volume, voxels
from hypothesis import given
from hypothesis import strategies as st

import eaad_formats
from eaad_formats import SeriesAxis
from eaad_formats.core.imaging import Channel, Imaging

ome_types = pytest.importorskip("ome_types")

DATA = voxels((6, 5, 3, 2, 2), "uint16")
PLANES = "".join(
    f'<Plane TheZ="{z}" TheC="{c}" TheT="{t}" DeltaT="{4 * t + z / 10}" PositionZ="{z}.5"/>'
    for t, c, z in np.ndindex(2, 2, 3)
)
XML = f"""<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4"/></Instrument>
<Image ID="Image:0" Name="cells"><AcquisitionDate>2020-01-02T03:04:05</AcquisitionDate>
<Description>Day 3 &amp; 4</Description><InstrumentRef ID="Instrument:0"/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SignificantBits="12" SizeX="6" SizeY="5" SizeZ="3"
 SizeC="2" SizeT="2" PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.4">
<Channel ID="Channel:0" Name="DAPI" Color="65535" EmissionWavelength="461" Fluor="D" SamplesPerPixel="1"/>
<Channel ID="Channel:1" Name="µ-red" Color="-16776961" ExcitationWavelength="561" SamplesPerPixel="1"/>
<TiffData PlaneCount="12"/>{PLANES}</Pixels><AnnotationRef ID="Annotation:0"/></Image>
<StructuredAnnotations><MapAnnotation ID="Annotation:0"><Value><M K="dose">5</M></Value></MapAnnotation>
</StructuredAnnotations></OME>"""


@pytest.fixture
def cells(tmp_path):
    options = {"description": XML.encode(), "metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "cells.tif", DATA.T, **options)
    return read(tmp_path / "cells.tif")


def described(path):
    return ome_types.from_xml(tifffile.tiffcomment(path), validate=False)


def test_ome_tiff_keeps_all_of_its_metadata(tmp_path, cells):
    assert cells.header.series == (CHANNEL, SeriesAxis("time", 4, "s"))
    found = cells
    for line in ("first", "second"):
        assert not eaad_formats.write(tmp_path / f"{line}.ome.tif", found.with_data(DATA.astype("f4"), line))
        found = read(tmp_path / f"{line}.ome.tif")
    same(tifffile.imread(tmp_path / "second.ome.tif"), DATA.T.astype("f4"))
    assert (found.header.history, found.header.fields) == (("first", "second"), cells.header.fields)
    old, new = described(tmp_path / "cells.tif"), described(tmp_path / "second.ome.tif")
    for name in ("name", "description", "acquisition_date"):
        assert getattr(new.images[0], name) == getattr(old.images[0], name)
    before, after = old.images[0].pixels, new.images[0].pixels
    assert (after.channels, after.planes, after.significant_bits) == (before.channels, before.planes, None)
    assert new.instruments == old.instruments
    assert len(new.structured_annotations) == 2
    assert new.structured_annotations.map_annotations == old.structured_annotations.map_annotations


@pytest.mark.parametrize("suffix", [".ome.zarr", ".zarr", ".nrrd", ".nii", ".mha", ".h5", ".tif"])
def test_names_colours_and_wavelengths_come_back_from_other_formats(tmp_path, cells, suffix):
    warnings = " ".join(eaad_formats.write(tmp_path / f"a{suffix}", cells))
    assert "plane times and positions, instrument, annotations" in warnings
    eaad_formats.write(tmp_path / "b.ome.tif", read(tmp_path / f"a{suffix}"))
    (image,) = described(tmp_path / "b.ome.tif").images
    assert (image.name, image.description, image.acquisition_date.year) == ("cells", "Day 3 & 4", 2020)
    assert [(c.name, c.color.as_rgb_tuple(), c.emission_wavelength) for c in image.pixels.channels] == [
        ("DAPI", (0, 0, 255), 461),
        ("µ-red", (255, 0, 0), None),
    ]


def test_other_programs_see_the_channels_too(tmp_path, cells):
    eaad_formats.write(tmp_path / "a.ome.zarr", cells)
    yaozarrs.validate_zarr_store(str(tmp_path / "a.ome.zarr"))
    ome = zarr.open_group(tmp_path / "a.ome.zarr", mode="r").attrs["ome"]
    assert ome["multiscales"][0]["name"] == "cells"
    assert [(each["label"], each["color"], each["window"]["end"]) for each in ome["omero"]["channels"]] == [
        ("DAPI", "0000FF", DATA[..., 0, 0].max()),
        ("µ-red", "FF0000", DATA[..., 1, 0].max()),
    ]
    eaad_formats.write(tmp_path / "a.tif", cells)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert [table[:, -1].tolist() for table in tiff.imagej_metadata["LUTs"]] == [[0, 0, 255], [255, 0, 0]]
    assert "names and colours" in eaad_formats.write(tmp_path / "a.npy", cells)[-1]


@pytest.mark.parametrize(("source", "target"), [(2, 3), (3, 2)])
def test_ome_zarr_keeps_its_name_and_attributes(tmp_path, cells, source, target):
    eaad_formats.write(tmp_path / "a.ome.zarr", cells, zarr_version=source)
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="a")
    group.attrs["sample"], group["0"].attrs["camera"] = {"id": 7}, "left"
    assert not eaad_formats.write(tmp_path / "b.ome.zarr", read(tmp_path / "a.ome.zarr"), zarr_version=target)
    group = zarr.open_group(tmp_path / "b.ome.zarr", mode="r")
    assert (group.attrs["sample"], group["0"].attrs["camera"]) == ({"id": 7}, "left")
    assert group.attrs.get("ome", group.attrs)["multiscales"][0]["name"] == "cells"
    assert "attribute sample" in eaad_formats.write(tmp_path / "b.nii", read(tmp_path / "b.ome.zarr"))[0]


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr"])
@pytest.mark.parametrize("times", [(), (4,)])
def test_colours_beside_channels_become_channels_and_never_time(tmp_path, suffix, times):
    original = volume(
        (6, 5, 2, 3, 2, *times), "uint8", series=(SeriesAxis("rgb"), CHANNEL, *[TIME] * len(times))
    )
    found = through(path := tmp_path / f"a{suffix}", original)
    same(found.data, original.data)
    assert found.header.series == original.header.series
    stored = zarr.open_array(path / "0", mode="r")[:] if path.is_dir() else tifffile.imread(path)
    stored = stored.swapaxes(-3, -4) if suffix == ".tif" else stored
    same(stored, original.data.T.reshape(*times, 6, 2, 5, 6))


def test_a_colour_ome_tiff_keeps_its_planes(tmp_path):
    data, metadata = voxels((2, 5, 6, 3), "uint8"), {"axes": "ZYXS", "Plane": {"PositionZ": [1.0, 2.0]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", data, photometric="rgb", metadata=metadata)
    same(through(tmp_path / "b.ome.tif", read(tmp_path / "a.ome.tif")).data, data.transpose(2, 1, 0, 3))
    pixels = described(tmp_path / "b.ome.tif").images[0].pixels
    assert len(pixels.channels) == 3
    assert {(p.the_z, p.the_c, p.position_z) for p in pixels.planes} == {
        (z, c, z + 1) for z, c in np.ndindex(2, 3)
    }


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1), st.binary(min_size=3, max_size=3))
def test_any_name_and_colour_survive_ome_tiff(tmp_path_factory, name, colour):
    imaging, original = Imaging(name, name, None, (Channel.of(name, colour.hex()),)), volume()
    original = eaad_formats.Volume(original.data, imaging.onto(original.header))
    assert Imaging.of(through(tmp_path_factory.getbasetemp() / "any.ome.tif", original).header) == imaging
