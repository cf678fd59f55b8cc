"""Draws captions on images."""

import functools

from PIL import Image, ImageDraw, ImageFont

INK, FAINT, PAPER = (28, 32, 38), (105, 112, 122), (250, 250, 248)
_font = functools.cache(ImageFont.load_default)


def write(
    image: Image.Image,
    at: tuple[int, int],
    text: str,
    size_px: int,
    width_px: int,
    colour: tuple[int, int, int] = INK,
) -> None:
    """Draws one line of text, shortened with an ellipsis if it is wider than `width_px`."""
    draw, font = ImageDraw.Draw(image), _font(size_px)
    text = " ".join(text.split())[:300]
    while len(text) > 4 and draw.textlength(text, font) > width_px:
        text = text[:-4] + "..."
    draw.text(at, text, colour, font)
