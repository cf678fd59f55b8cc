"""Reports as single HTML files: pictures and plots are inside, and users' text stays text."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from iwr_core.common.files import atomic

BLUE, ORANGE, GREEN, RED, GREY = "#2563eb", "#d97706", "#15803d", "#dc2626", "#9aa3ad"
PLOT_WIDTH_IN = 4.4  # Text of 9 points is then 10 px high on a phone.

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _drawn(figure: Figure, kind: str, dpi: int) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=dpi)
    return file.getvalue()


def save_plot(path: Path, figure: Figure, dpi: int = 130) -> None:
    """Python writes it, since matplotlib turns a full disk into other errors."""
    with atomic(path) as draft:
        draft.write_bytes(_drawn(figure, path.suffix[1:], dpi))


def plot_url(figure: Figure) -> str:
    """Give users' text to matplotlib with `parse_math=False`, or a $ in it starts a formula."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return data_url(_drawn(figure, "png", 240), "image/png")


def write_page(path: Path, template: str, **values: Any) -> None:
    text = _TEMPLATES.get_template(template).render(values)
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
