import logging

import numpy as np
import pytest
import tifffile
from formats.samples import CHANNEL, TIME, placed, read, refused, same, through, volume, voxels, warnings_of

import eaad_formats
from eaad_formats import Geometry, SeriesAxis

DATA = voxels((16, 18, 10), "uint16")
LAYOUTS = {
    "shaped": {},
    "plain": {"metadata": None},
    "imagej": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "one page for all": {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
    "ome": {"ome": True, "metadata": {"axes": "ZYX"}},
    "big": {"bigtiff": True, "byteorder": ">"},
    "lzw": {"compression": "lzw", "metadata": None},
    "tiled": {"compression": "zlib", "tile": (16, 16)},
    "volumetric": {"tile": (4, 16, 16), "volumetric": True},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_whole_and_truncated(tmp_path, layout, caplog):
    path = tmp_path / "q?.tif"
    with path.open("wb") as file:
        tifffile.imwrite(file, DATA.T, **LAYOUTS[layout])
    same(read(path).data, DATA)
    whole = path.read_bytes()
    caplog.set_level(logging.CRITICAL, "tifffile")
    for length in range(100, len(whole), 211):
        path.write_bytes(whole[:length])
        try:
            found = read(path)
        except eaad_formats.VolumeFileError:
            continue
        same(found.data, DATA)  # Only directories that repeat the first were cut off.


@pytest.mark.parametrize("shape", [(18, 16), (1, 18, 16)])
def test_written_page_by_page(tmp_path, shape):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane in DATA.T:
            tiff.write(plane.reshape(shape))
    same(read(tmp_path / "a.tif").data, DATA)


def test_separate_images_need_a_choice(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(DATA.T[:5, :7])
        tiff.write(DATA.T)
    refused(tmp_path / "a.tif", "--series N: 1 = 16×7×5 uint16; 2 = 16×18×10")
    refused(tmp_path / "a.tif", "no series '3'", series="3")
    same(read(tmp_path / "a.tif", series="2").data, DATA)


def test_slices_mislabelled_as_colours_or_channels(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, DATA.T[:3], photometric="rgb", planarconfig="separate")
    same(read(path).data, DATA[..., :3])
    tifffile.imwrite(path, DATA.T[:3], photometric="rgb", planarconfig="separate", metadata=None)
    assert "--axes ZYX" in warnings_of(path)
    tifffile.imwrite(path, DATA.T, imagej=True)
    assert read(path).data.shape == (16, 18, 1, 10) and "--axes ZYX" in warnings_of(path)
    same(read(path, axes="ZYX").data, DATA)
    tifffile.imwrite(path, DATA[:3].T, photometric="rgb")
    same(read(path, axes="zyx").data, DATA[:3])
    refused(path, "--axes", axes="YX")


def test_rgb_stack(tmp_path):
    data = voxels((3, 6, 5, 4), "uint8")
    tifffile.imwrite(tmp_path / "a.tif", data.T, photometric="rgb")
    found = read(tmp_path / "a.tif")
    same(found.data, np.moveaxis(data, 0, -1))
    assert found.header.series == (SeriesAxis("rgb"),)


def test_imagej_hyperstack_in_both_directions(tmp_path):
    data = voxels((6, 5, 2, 4, 3), "uint16").T
    metadata = {
        "axes": "TZCYX",
        "spacing": 2,
        "unit": "\\u00B5m",
        "finterval": 2.5,
        "xorigin": 4,
        "Info": "é",
    }
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(4, 5), metadata=metadata)
    found = read(tmp_path / "a.tif")
    same(found.data, data.transpose(4, 3, 1, 2, 0))
    assert found.header.geometry == Geometry((0.25, 0.2, 2), (-1, 0, 0), unit="um")
    assert found.header.series == (CHANNEL, TIME)
    assert eaad_formats.write(tmp_path / "b.tif", found) == ()
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        same(tiff.asarray(), data)
        assert (tiff.series[0].axes, tiff.pages[0].resolution, tiff.pages[0].resolutionunit) == (
            "TZCYX",
            (4, 5),
            1,
        )
        assert {
            "spacing": 2,
            "unit": "micron",
            "xorigin": 4,
            "Info": "é",
        }.items() <= tiff.imagej_metadata.items()


def test_imagej_signed_values(tmp_path):
    metadata = {"axes": "ZYX", "cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite(tmp_path / "a.tif", DATA.T, imagej=True, metadata=metadata)
    same(read(tmp_path / "a.tif").data, (DATA.astype(int) - 32768).astype("int16"))


def test_ome_spacing_in_both_directions(tmp_path):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 800, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite(tmp_path / "a.ome.tif", DATA.T, metadata={"axes": "ZYX", **sizes})
    found = read(tmp_path / "a.ome.tif")
    assert found.header.geometry == Geometry((0.5, 0.25, 0.8), unit="um")
    eaad_formats.write(tmp_path / "b.tif", found.with_data(DATA / 2))
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        same(tiff.asarray(), DATA.T / 2)
        assert tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]["PhysicalSizeZ"] == 0.8


def test_resolution_without_z_is_not_mixed_with_one(tmp_path):
    for dpi, warning in ((72, ""), (2540, "no spacing along z")):
        tifffile.imwrite(tmp_path / "a.tif", DATA.T, resolution=(dpi, dpi))
        assert read(tmp_path / "a.tif").header.geometry == Geometry()
        assert warning in warnings_of(tmp_path / "a.tif")


def test_a_large_stack_becomes_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr("eaad_formats.formats.tiff.writer._CLASSIC_LIMIT", 100)
    original = volume(geometry=Geometry((1, 2, 3), unit="nm"))
    assert through(tmp_path / "a.tif", original).header == original.header
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.is_bigtiff and tiff.is_ome


def test_a_lost_orientation_is_reported(tmp_path):
    assert "only eaad" in eaad_formats.write(tmp_path / "a.tif", volume(geometry=placed()))[0]


def test_white_is_zero_is_reported_and_kept(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DATA.T, photometric="miniswhite")
    same(through(tmp_path / "b.tif", read(tmp_path / "a.tif")).data, DATA)
    assert "inverted" in warnings_of(tmp_path / "b.tif")


@pytest.mark.parametrize("master", ["z0.ome.tif", "set.companion.ome"])
def test_multi_file_ome(tmp_path, master):
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    start += ' UUID="urn:uuid:{}">'
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    pixels = 'DimensionOrder="XYZCT" Type="uint16" SizeX="16" SizeY="18" SizeZ="3" SizeC="1" SizeT="1"'
    image = f'<Image ID="Image:0"><Pixels {pixels}><Channel ID="Channel:0"/>{planes}</Pixels></Image></OME>'
    (tmp_path / "set.companion.ome").write_text(start.format("set") + image)
    for z in range(3):
        rest = image if master == f"z{z}.ome.tif" else f'<BinaryOnly MetadataFile="{master}"/></OME>'
        tifffile.imwrite(
            tmp_path / f"z{z}.ome.tif",
            DATA.T[z],
            description=start.format(z) + rest,
            metadata=None,
            ome=False,
        )
    for name in ("z0.ome.tif", "z1.ome.tif", "."):
        same(read(tmp_path / name).data, DATA[..., :3])
    (tmp_path / "z2.ome.tif").unlink()
    refused(tmp_path / "z1.ome.tif", "z2.ome.tif is missing")


def test_a_folder_of_slices(tmp_path):
    for z, plane in enumerate(DATA.T, 1):
        metadata = {"spacing": 3, "unit": "um"}
        tifffile.imwrite(tmp_path / f"c0_z{z}.tif", plane, imagej=True, resolution=(2, 2), metadata=metadata)
    (tmp_path / "._c0_z1.tif").write_text("left by macOS")
    (tmp_path / "notes.txt").write_text("not a slice")
    same(read(tmp_path).data, DATA)
    assert read(tmp_path).header.geometry == Geometry((0.5, 0.5, 3), unit="um") and not warnings_of(tmp_path)

    (tmp_path / "c0_z5.tif").unlink()
    assert "c0_z6.tif follows c0_z4.tif" in warnings_of(tmp_path)
    tifffile.imwrite(tmp_path / "c0_z5.tif", DATA.T[0, 1:])
    refused(tmp_path, "c0_z5.tif is 16×17×1")
    for z in (1, 2):
        tifffile.imwrite(tmp_path / f"c1_z{z}.tif", DATA.T[z])
    refused(tmp_path, "2 different stacks")
    same(read(tmp_path, series="2").data, DATA[..., 1:3])


def test_micro_manager_counts_pixels_per_centimetre(tmp_path):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 0.5}
    options = {"imagej": True, "metadata": metadata, "resolution": (1e5, 1e5)}
    tifffile.imwrite(tmp_path / "a.tif", DATA.T, resolutionunit="CENTIMETER", **options)
    assert read(tmp_path / "a.tif").spacing == (0.1, 0.1, 0.5) and not warnings_of(tmp_path / "a.tif")
    tifffile.imwrite(tmp_path / "b.tif", DATA.T, resolutionunit="NONE", **options)
    assert "50,000 times as long" in warnings_of(tmp_path / "b.tif")


@pytest.mark.parametrize(
    "text", ['{"shape": [60, 70, 80]}', '{"shape": [60, 18, 16]}', "ImageJ=1.11a\nimages=60\nslices=60"]
)
def test_a_stale_description_is_no_damage(tmp_path, text):
    tifffile.imwrite(tmp_path / "a.tif", DATA.T, description=text, metadata=None)
    same(read(tmp_path / "a.tif").data, DATA)
    assert "does not fit its 10 pages" in warnings_of(tmp_path / "a.tif")


def test_zeiss_lsm_spacing(tmp_path):
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 67127628, info.itemsize
    values = {
        "DimensionX": 16,
        "DimensionY": 18,
        "DimensionZ": 10,
        "DimensionChannels": 1,
        "DimensionTime": 1,
    }
    for name, value in (values | {"VoxelSizeX": 1e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 5e-7}).items():
        info[name] = value
    with tifffile.TiffWriter(tmp_path / "a.lsm") as tiff:
        for plane in DATA.T:  # Each is followed by a thumbnail.
            tiff.write(plane, metadata=None, extratags=[(34412, 1, info.itemsize, info.tobytes(), True)])
            tiff.write(plane[:2, :2], metadata=None, subfiletype=1)
    found = read(tmp_path / "a.lsm")
    same(found.data, DATA)
    assert found.header.geometry == eaad_formats.Geometry((0.1, 0.2, 0.5), unit="um")


def test_names_with_a_quote_survive(tmp_path):
    xml = tifffile.OmeXml()
    xml.addimage("uint16", (10, 18, 16), (10, 1, 1, 18, 16, 1), axes="ZYX", Name="NAME")
    text = xml.tostring().replace("NAME", "6&quot; &amp; more")
    tifffile.imwrite(tmp_path / "a.ome.tif", DATA.T, description=text, metadata=None)
    eaad_formats.write(tmp_path / "b.ome.tif", read(tmp_path / "a.ome.tif"))
    assert read(tmp_path / "b.ome.tif").header.fields["ome_name"] == '6" & more'
