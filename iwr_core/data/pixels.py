"""The image preprocessing, or pixel chain, that the prior, the demos and live frames all share.

Retrieval compares embeddings across the prior and the demos, so any difference in how their
pixels were treated is what it would end up measuring. The chain is that of Bridge's own release:

    camera JPEG -> squashed to 256 x 256 by antialiased Lanczos -> JPEG 95 -> the model's size
"""

import contextlib
import io
from collections.abc import Iterator

import cv2
import numpy as np
from PIL import Image

from iwr_core.common.errors import IwrError

CHAIN = "lanczos256-jpeg95-linear"  # Stored with indexes and checkpoints. Rename it on any change.
STORED_PX = 256
JPEG_QUALITY = 95
MAX_PIXELS = 40_000_000

Frame = bytes | np.ndarray  # JPEG or PNG, or (height, width, 3) uint8 RGB from a video or an array

_FAULTS = (OSError, ValueError, SyntaxError, Image.DecompressionBombError)


def encode(rgb: np.ndarray | Image.Image) -> bytes:
    image = rgb if isinstance(rgb, Image.Image) else Image.fromarray(np.ascontiguousarray(rgb))
    file = io.BytesIO()
    image.save(file, "JPEG", quality=JPEG_QUALITY)
    return file.getvalue()


@contextlib.contextmanager
def _opened(data: bytes) -> Iterator[Image.Image]:
    try:
        image = Image.open(io.BytesIO(data), formats=("JPEG", "PNG"))
        if image.width * image.height > MAX_PIXELS:
            raise ValueError(f"it has over {MAX_PIXELS:,} pixels")
        yield image
    except Image.UnidentifiedImageError:
        raise IwrError("a frame is neither JPEG nor PNG") from None
    except _FAULTS as error:
        raise IwrError(f"a frame cannot be decoded ({error})") from None


def mode_of(data: bytes) -> str:
    """Pillow's mode of a JPEG or PNG, such as RGB, L or I;16, from its header alone."""
    with _opened(data) as image:
        return image.mode


def _decode(data: bytes, at_least_px: int | None = None) -> Image.Image:
    with _opened(data) as image:
        if at_least_px:  # JPEG decodes faster at a half, a quarter or an eighth of its size.
            image.draft("RGB", (at_least_px, at_least_px))
        image.load()
    return image


def _resized(image: Image.Image, side_px: int) -> Image.Image:
    rgb = image if image.mode == "RGB" else image.convert("RGB")
    return rgb.resize((side_px, side_px), Image.Resampling.LANCZOS)


def decode(data: bytes) -> np.ndarray:
    """Decodes a JPEG or PNG into (height, width, 3) uint8 RGB."""
    return np.array(_decode(data).convert("RGB"))


def to_stored(data: Frame) -> bytes:
    """Converts a frame into the store's JPEG. One that already has that form is not re-encoded."""
    if isinstance(data, np.ndarray):
        return encode(_resized(Image.fromarray(np.ascontiguousarray(data)), STORED_PX))
    image = _decode(data)
    if (image.format, image.mode, image.size) == ("JPEG", "RGB", (STORED_PX, STORED_PX)):
        return data
    return encode(_resized(image, STORED_PX))


def to_model(stored: bytes, side_px: int) -> np.ndarray:
    """Decodes a stored frame into the (side, side, 3) uint8 RGB that a model takes.

    The JPEG decoder scales down to within a factor of two, so bilinear resizing is enough. Training
    does this for every frame, and Lanczos would cost more than the decoding.
    """
    image = _decode(stored, side_px)
    rgb = np.asarray(image if image.mode == "RGB" else image.convert("RGB"))
    return cv2.resize(rgb, (side_px, side_px), interpolation=cv2.INTER_LINEAR)


def is_black(data: bytes) -> bool:
    return int(np.asarray(_decode(data, 8).convert("L")).max()) <= 2
