"""Writes reports as single HTML files, with images embedded and users' text escaped."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from iwr_core.common.files import write_atomically

BLUE, ORANGE, GREEN, RED, GREY = "#2563eb", "#d97706", "#15803d", "#dc2626", "#9aa3ad"
PLOT_WIDTH_IN = 4.4  # Text of 9 points is then 10 px high on a phone.

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parents[2]),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _render(figure: Figure, kind: str, dpi: int) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    file = io.BytesIO()
    with warnings.catch_warnings():  # The tables show any text that the plot's font cannot.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind, dpi=dpi)
    return file.getvalue()


def save_plot(path: Path, figure: Figure, dpi: int = 130) -> None:
    """Renders in memory first, since matplotlib reports a full disk as other errors."""
    write_atomically(path, _render(figure, path.suffix[1:], dpi))


def plot_url(figure: Figure) -> str:
    """Give users' text to matplotlib with `parse_math=False`, or a $ in it starts a formula."""
    return data_url(_render(figure, "png", 240), "image/png")


def write_page(path: Path, template: str, **values: Any) -> None:
    text = _TEMPLATES.get_template(template).render(values)
    write_atomically(path, text)
