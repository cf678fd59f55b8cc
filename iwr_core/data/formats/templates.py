"""Fills in a data set's own path templates, which cannot be trusted."""

import re
import string
from collections.abc import Mapping

from iwr_core.common.errors import IwrError, require


def stays_inside(path: str) -> bool:
    return not re.search(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.([/\\]|$)|\0", path)


def fill(template: str, values: Mapping[str, int | str]) -> str:
    """Like `str.format`, but allows only plain names and widths, and no attribute access."""
    path = ""
    try:
        for text, name, form, conversion in string.Formatter().parse(template):
            path += text
            if name is not None:
                require(name in values, f"{{{name}}} is none of {', '.join(values)}")
                plain = not conversion and re.fullmatch(r"\d{0,2}d?", form or "")
                require(plain, f"{{{name}}} has a format other than a width")
                path += format(values[name], form or "")
    except (ValueError, TypeError) as error:
        raise IwrError(f"the template {template!r} cannot be filled: {error}") from None
    require(stays_inside(path), f"the path {path!r} leaves the data set's folder")
    return path
