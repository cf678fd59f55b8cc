"""Writes a rollout as an H.264 video, which browsers can play."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image

from iwr_core.common.files import atomic
from iwr_core.common.reporting import captions
from iwr_core.data import pixels

_WIDTH_PX, _BAR_PX = 512, 28


def write_video(path: Path, jpegs: Sequence[bytes], rate_hz: float, caption: str) -> None:
    height, width, _ = pixels.decode(jpegs[0]).shape
    size = _WIDTH_PX, 2 * round(_WIDTH_PX * height / width / 2)  # H.264 needs even sides.
    page = Image.new("RGB", (size[0], size[1] + _BAR_PX), captions.PAPER)
    captions.write(page, (8, size[1] + 6), caption, 14, size[0] - 16)
    with atomic(path) as draft, av.open(str(draft), "w", format="mp4") as container:
        rate = Fraction(rate_hz).limit_denominator(1000)
        stream = container.add_stream("h264", rate, options={"preset": "veryfast"})
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = *page.size, "yuv420p"
        for jpeg in jpegs:
            page.paste(Image.fromarray(pixels.decode(jpeg)).resize(size, Image.Resampling.BILINEAR))
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.asarray(page), "rgb24")))
        container.mux(stream.encode(None))
