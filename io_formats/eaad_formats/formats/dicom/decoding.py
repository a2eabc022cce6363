"""A pydicom plugin that decodes the JPEG family with imagecodecs, as pydicom's usual one is under the GPL."""

from __future__ import annotations

import importlib.util
from contextlib import suppress
from typing import Any

import numpy as np
from pydicom import uid
from pydicom.pixels import get_decoder

_SYNTAXES = (
    uid.JPEGExtended12Bit,
    uid.JPEGLossless,
    uid.JPEGLosslessSV1,
    *uid.JPEGLSTransferSyntaxes,
    *uid.JPEG2000TransferSyntaxes,
)
DECODER_DEPENDENCIES = dict.fromkeys(_SYNTAXES, ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return importlib.util.find_spec("imagecodecs") is not None


def decode_frame(source: bytes, runner: Any) -> bytes:
    import imagecodecs

    if runner.transfer_syntax in uid.JPEGLSTransferSyntaxes:
        pixels = imagecodecs.jpegls_decode(source)
    elif runner.transfer_syntax in uid.JPEG2000TransferSyntaxes:
        pixels = imagecodecs.jpeg2k_decode(source)
    else:
        if b"\xff\xd9" not in source[-16:]:  # libjpeg would make up the rest.
            raise ValueError("its JPEG data is cut short")
        # pydicom converts the colours, so none may be converted here.
        space = "RGB" if runner.samples_per_pixel == 3 else None
        pixels = imagecodecs.jpeg8_decode(source, colorspace=space, outcolorspace=space)
    if pixels.ndim == 3:
        runner.set_option("planar_configuration", int(pixels.shape[:2] != (runner.rows, runner.columns)))
    return np.asarray(pixels, f"<{pixels.dtype.kind}{runner.bits_allocated // 8}").tobytes()


def register() -> None:
    for syntax in _SYNTAXES:
        with suppress(
            NotImplementedError, ValueError
        ):  # pydicom has no decoder for it, or has this one already.
            get_decoder(syntax).add_plugin("eaad", (__name__, "decode_frame"))
