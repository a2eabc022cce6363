"""Zeiss CZI, Nikon ND2 and Leica LIF. The last two have no free writer, so the files are built here."""

import struct

import numpy as np
import pytest
from formats.samples import CHANNEL, read, refused, same, voxels, warnings_of

from eaad_formats import Geometry, SeriesAxis

DATA = voxels((6, 5, 4, 2, 3), "uint16")
GEOMETRY = Geometry((0.25, 0.25, 2), unit="um")


def czi(path, scenes=1, planes=24):
    create_czi = pytest.importorskip("pylibCZIrw.czi").create_czi
    with create_czi(str(path)) as file:
        for scene in range(scenes):
            for time, channel, z in list(np.ndindex(3, 2, 4))[:planes]:
                plane = {"T": time, "C": channel, "Z": z}
                file.write(DATA.T[time, channel, z] // (scene + 1), (100 * scene, 0), plane, scene=scene)
        file.write_metadata(scale_x=0.25e-6, scale_y=0.25e-6, scale_z=2e-6)
    return path


def lite_variant(name, value):
    """ND2's way to store a tree of values."""
    label = f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        inner = b"".join(lite_variant(*each) for each in value.items())
        kind, body = (
            11,
            struct.pack("<IQ", len(value), 14 + len(label) + len(inner)) + inner + bytes(8 * len(value)),
        )
    else:
        kind, code = {bool: (1, "B"), int: (3, "I"), float: (6, "d")}[type(value)]
        body = struct.pack(f"<{code}", value)
    return bytes([kind, len(label) // 2]) + label + body


def nd2(path, loop="time", planes=12, width=6, period=1500.0):
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": 4 * width,
        "uiHeight": 5,
        "uiComp": 2,
        "uiVirtualComponents": 2,
    }
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": planes, "ePixelType": 1}
    attributes |= {"uiTileWidth": 0, "uiTileHeight": 0, "eCompression": 2, "dCompressionParam": 0.0}
    stack = {"eType": 4, "uLoopPars": {"uiCount": 4, "dZStep": 2.0, "dZLow": 0.0, "dZHigh": 6.0, "iType": 2}}
    outer = {"eType": 1, "uLoopPars": {"uiCount": 3, "dPeriod": period, "dStart": 0.0, "dDuration": 0.0}}
    if loop == "stage":
        points = {f"i{n:010}": {"dPosX": 0.0, "dPosY": 0.0, "dPosZ": 0.0} for n in range(3)}
        outer = {"eType": 2, "uLoopPars": {"uiCount": 3, "Points": points}}
    channels = {f"a{n}": {"uiCompCount": 1, "pFluorescentProbe": {"m_uiColor": 0}} for n in range(2)}
    picture = {"dCalibration": 0.25, "dAspect": 1.0, "bCalibrated": True}
    picture["sPicturePlanes"] = {"uiCount": 2, "uiCompCount": 2, "sPlaneNew": channels, "sSampleSetting": {}}
    chunks = {
        b"ImageAttributesLV!": lite_variant("SLxImageAttributes", attributes),
        b"ImageMetadataLV!": lite_variant("SLxExperiment", outer | {"ppNextLevelEx": {"i0000000000": stack}}),
        b"ImageMetadataSeqLV|0!": lite_variant("SLxPictureMetadata", picture),
    }
    chunks[b"CustomData|AcqTimesCache!"] = (np.arange(planes) * 700.0).tobytes()
    for index, frame in enumerate(DATA.transpose(4, 2, 1, 0, 3).reshape(12, -1)[:planes]):
        chunks[b"ImageDataSeq|%d!" % index] = bytes(8) + frame.tobytes()

    def chunk(name, data, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    content, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        table += name + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table))
    return path


def lif(path, names=("cells",), times=3):
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" Min="0" '
        f'Max="1" Unit="" LUTName="" IsLUTInverted="0" BytesInc="{240 * n}" BitInc="0"/>'
        for n in range(2)
    )
    axes = [(6, 1.25e-6, "m", 2), (5, 1e-6, "m", 12), (4, -6e-6, "m", 60), (times, 3, "s", 480)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{n}" NumberOfElements="{size}" Origin="0" Length="{length}" '
        f'Unit="{unit}" BytesInc="{stride}" BitInc="0"/>'
        for n, (size, length, unit, stride) in enumerate(axes, 1)
    )
    image = f"<Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}"
    image += "</Dimensions></ImageDescription></Image></Data>"
    elements = "".join(
        f'<Element Name="{n}">{image}<Memory Size="1440" MemoryBlockID="{n}"/></Element>' for n in names
    )
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="a"><Children>{elements}</Children></Element>'
    xml += "</LMSDataContainerHeader>"
    content = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for index, name in enumerate(names):
        content += struct.pack("<IIBQBI", 0x70, 0, 0x2A, DATA.nbytes, 0x2A, len(name)) + name.encode(
            "utf-16-le"
        )
        content += (DATA // (index + 1)).T.tobytes()
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("make", [czi, nd2, lif])
def test_voxels_spacing_and_channels_whole_and_cut_short(tmp_path, make):
    found = read(path := make(tmp_path / "scan"))
    same(found.data, DATA)
    assert found.header.geometry == GEOMETRY
    assert found.header.series == (
        CHANNEL,
        SeriesAxis("time") if make is czi else SeriesAxis("time", 1.5, "s"),
    )
    whole = path.read_bytes()
    for kept in (0.02, 0.3, 0.7, 0.97):
        path.write_bytes(whole[: int(kept * len(whole))])
        refused(path, "damaged")


def test_scenes_positions_and_images_are_chosen_as_series(tmp_path):
    for path in (czi(tmp_path / "a.czi", scenes=2), lif(tmp_path / "a.lif", ["first", "second"])):
        refused(path, "--series")
        same(read(path, series="2").data, DATA // 2)
    same(read(tmp_path / "a.lif", series="second").data, DATA // 2)
    refused(nd2(tmp_path / "a.nd2", "stage"), "3 stage positions")
    same(read(tmp_path / "a.nd2", series="2").data, DATA[..., 1])


def test_a_stopped_acquisition_gives_its_whole_time_points_and_no_zeros(tmp_path):
    for path in (czi(tmp_path / "a.czi", planes=19), nd2(tmp_path / "a.nd2", planes=9)):
        same(read(path).data, DATA[..., :2])
        assert "left out" in warnings_of(path)
    refused(czi(tmp_path / "b.czi", planes=6), "not every channel")
    refused(nd2(tmp_path / "b.nd2", planes=3), "only 3 of its 12")


def test_a_header_that_promises_too_much(tmp_path):
    refused(nd2(tmp_path / "a.nd2", width=10**9), "too short")
    refused(lif(tmp_path / "a.lif", times=10**9), "too short")


def test_czi_tiles_too_far_apart_for_any_memory(tmp_path):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(tmp_path / "a.czi")) as file:
        for corner in (0, 10**8):
            file.write(DATA.T[0, 0, 0].copy(), (corner, corner))
    refused(tmp_path / "a.czi", "of memory")


def test_czi_colours_are_red_first_and_tiles_lie_side_by_side(tmp_path):
    colours = voxels((6, 5, 1, 3), "uint8")
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(tmp_path / "a.czi")) as file:
        for left in (-3, 0):
            file.write(colours[left + 3 : left + 6, :, 0, ::-1].swapaxes(0, 1).copy(), (left, 7))
    same(read(tmp_path / "a.czi").data, colours)


def test_a_time_step_that_only_the_clock_tells(tmp_path):
    assert read(nd2(tmp_path / "a.nd2", period=0.0)).header.series[1] == SeriesAxis("time", 2.8, "s")
    # An attachment and its directory, appended to a file that has none.
    content = bytearray((path := czi(tmp_path / "a.czi")).read_bytes())
    stamps = bytes(288) + struct.pack("<ii3d", 32, 3, 100, 160.1, 220.2)
    entry = struct.pack("<12xq28x80s", len(content), b"TimeStamps")
    struct.pack_into("<q", content, 104, len(content) + len(stamps))
    path.write_bytes(content + stamps + struct.pack("<16s16xi252x", b"ZISRAWATTDIR", 1) + entry)
    assert read(path).header.series[1] == SeriesAxis("time", 60.1, "s")
