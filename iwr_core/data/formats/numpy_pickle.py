"""Pickles of NumPy arrays and plain containers, read without running anything that they name.

NumPy's own builders trust their arguments, so a pickle is given checked ones in their place.
"""

import codecs
import io
import math
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import read_bytes
from iwr_core.data.formats.pickle_size import check_size

MAX_BYTES = 200_000_000


class _Dtype:
    def __init__(self, name: str, *_: object) -> None:
        require(re.fullmatch(r"[biufcOSU]\d{1,6}", name), f"it holds arrays of the kind {name!r}")
        self.plain = np.dtype("O" if name.startswith("O") else name)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.plain = self.plain.newbyteorder(state[1])


class _Array(np.ndarray):
    def __setstate__(self, state: tuple[Any, ...]) -> None:
        *_, shape, dtype, is_fortran, data = state
        width = 1 if dtype.plain.hasobject else dtype.plain.itemsize
        require(len(data) == math.prod(map(int, shape)) * width, "an array's shape is damaged")
        super().__setstate__((1, shape, dtype.plain, is_fortran, data))


def _from_bytes(data: Any, dtype: _Dtype, shape: Any = (), order: Any = "C") -> np.ndarray:
    data = data.encode("latin1") if isinstance(data, str) else bytes(memoryview(data))
    return np.frombuffer(data, dtype.plain).reshape(shape, order=order)


_ALLOWED: dict[tuple[str, str], Any] = {
    ("numpy", "ndarray"): None,  # It is only ever an argument of _reconstruct.
    ("numpy", "dtype"): lambda *arguments: _Dtype(*arguments),  # A class could be altered.
    ("numpy.core.multiarray", "_reconstruct"): lambda *_: _Array(0),
    ("numpy.core.multiarray", "scalar"): lambda dtype, data: _from_bytes(data, dtype)[()],
    ("numpy.core.numeric", "_frombuffer"): _from_bytes,
    ("collections", "OrderedDict"): dict,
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
        check_size(data, MAX_BYTES)
        return _Unpickler(io.BytesIO(data), encoding="latin1").load()
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise IwrError(f"{name} cannot be read: {error or type(error).__name__}") from None
