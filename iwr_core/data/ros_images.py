"""Decodes ROS's Image and CompressedImage messages, for live cameras and for bags alike."""

import io
import re
import struct
import zlib

import cv2
import numpy as np
from PIL import Image

from iwr_core.common.errors import IwrError, require
from iwr_core.data import pixels

_DEPTH_ENCODINGS = ("16uc1", "16sc1", "32fc1", "64fc1", "mono16")
_LAYOUTS = {  # The channels of a pixel, and its conversion to RGB.
    "rgb": (3, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "rgba": (4, cv2.COLOR_RGBA2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    "mono": (1, cv2.COLOR_GRAY2RGB),
    # ROS names a Bayer pattern by its first row, and OpenCV by its second.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2RGB),
}
_ENCODINGS = {  # The bytes of a channel come first.
    **{f"{name}{8 * size}": (size, *how) for name, how in _LAYOUTS.items() for size in (1, 2)},
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2RGB_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2RGB_YUY2)),
}
_ZSTD_HEADER = struct.Struct("<II?II")  # height, width, is_bigendian, step, the encoding's length
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


class DepthImage(IwrError):
    def __init__(self, encoding: str) -> None:
        super().__init__(
            f"as {encoding!r}, it gives depth, not colour. Name the camera's colour topic"
        )


def from_raw(
    data: bytes | memoryview, encoding: str, width: int, height: int, step: int, is_bigendian: bool
) -> np.ndarray:
    """An Image as (height, width, 3) uint8 RGB. `step` is the bytes in a row, with any padding."""
    if encoding.lower() in _DEPTH_ENCODINGS:
        raise DepthImage(encoding)
    if encoding.lower() not in _ENCODINGS:
        raise IwrError(f"its encoding is {encoding!r}. Set the driver to rgb8, bgr8 or yuyv")
    size, channels, conversion = _ENCODINGS[encoding.lower()]
    flat, row = np.frombuffer(data, np.uint8), width * channels * size
    require(
        0 < row <= step and 0 < step * height == len(flat) and (channels != 2 or width % 2 == 0),
        f"its {len(flat)} bytes do not make {width} x {height} {encoding} pixels",
    )
    samples = flat.reshape(height, step)[:, :row].reshape(height, width, channels, size)
    image = samples[..., 0 if is_bigendian else -1].copy()  # the high byte
    return image if conversion is None else cv2.cvtColor(image, conversion)


def from_compressed(data: bytes, format: str) -> pixels.Frame:
    """A CompressedImage. An ordinary JPEG or PNG is returned as it is, and is not decoded."""
    if format == "zstd":
        return _from_zstd(data)
    encoding, stored_as = _encodings_in(format)
    if encoding in _DEPTH_ENCODINGS or "compressedDepth" in format:
        raise DepthImage(format)
    mode = pixels.mode_of(data)
    is_bayer = encoding.startswith("bayer") and encoding in _ENCODINGS
    if is_bayer and mode in ("L", "I", "I;16") and stored_as in ("", encoding):
        pixels.decode(data)  # It names any damage.
        mosaic = np.asarray(Image.open(io.BytesIO(data))) >> (8 if mode[0] == "I" else 0)
        height, width = mosaic.shape
        rows, pattern = mosaic.astype(np.uint8).tobytes(), encoding.replace("16", "8")
        return from_raw(rows, pattern, width, height, width, False)
    if mode[0] == "I":
        raise DepthImage("16-bit grey")
    return data


def has_lost_its_colour(format: str) -> bool:
    """image_transport turns the frames of a YUV or Bayer camera grey before it makes a JPEG."""
    encoding, stored_as = _encodings_in(format)
    return stored_as == "mono8" and bool(re.match(r"bayer|yuv|yuyv|uyvy|nv\d\d", encoding))


def _encodings_in(format: str) -> tuple[str, str]:
    """The camera's encoding and the picture's, from a text such as `rgb8; jpeg compressed bgr8`."""
    found = re.fullmatch(r"(\w+);.*?(?:compressed\s*(\w*))?\s*", format.lower())
    return (found[1], found[2] or "") if found else ("", "")


def _from_zstd(data: bytes) -> np.ndarray:
    """image_transport's `zstd` holds an Image's fields and then, despite its name, a gzip file."""
    try:
        height, width, is_bigendian, step, length = _ZSTD_HEADER.unpack_from(data)
        start = _ZSTD_HEADER.size + length
        encoding = data[_ZSTD_HEADER.size : start].decode()
        if not 0 < height * step <= 8 * pixels.MAX_PIXELS:
            raise ValueError(f"it has {height} rows of {step} bytes")
        rows = zlib.decompressobj(_GZIP_OR_ZLIB).decompress(data[start:], height * step)
    except (struct.error, zlib.error, ValueError) as error:
        raise IwrError(f"a zstd frame cannot be decoded ({error})") from None
    return from_raw(rows, encoding, width, height, step, is_bigendian)
