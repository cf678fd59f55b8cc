"""Pickles of NumPy arrays and plain containers, read without running anything that they name."""

import codecs
import collections
import io
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import read_bytes

MAX_BYTES = 200_000_000

# NumPy's helpers are taken from what it pickles today, since their module differs by version.
_ALLOWED: dict[tuple[str, str], Any] = {
    ("numpy", "ndarray"): np.ndarray,
    ("numpy", "dtype"): np.dtype,
    ("numpy.core.multiarray", "_reconstruct"): np.zeros(1).__reduce__()[0],
    ("numpy.core.multiarray", "scalar"): np.float64(0).__reduce__()[0],
    ("numpy.core.numeric", "_frombuffer"): np.zeros(1).__reduce_ex__(5)[0],
    ("collections", "OrderedDict"): collections.OrderedDict,
    ("_codecs", "encode"): lambda text, _: codecs.latin_1_encode(text)[0],  # bytes in protocol 2
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        key = module.replace("numpy._core", "numpy.core"), name
        require(key in _ALLOWED, f"it asks for {module}.{name}, and only NumPy arrays are loaded")
        return _ALLOWED[key]


def load(path: Path) -> Any:
    return loads(read_bytes(path, MAX_BYTES), path.name)


def loads(data: bytes, name: str) -> Any:
    try:
        return _Unpickler(io.BytesIO(data), encoding="latin1").load()
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise IwrError(f"{name} cannot be read: {error or type(error).__name__}") from None
