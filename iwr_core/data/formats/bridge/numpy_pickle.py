"""Loads pickles of NumPy arrays and plain containers, without running any code that they name.

NumPy's own builders trust their arguments, so a pickle is given checked ones in their place. Any
other class or function becomes a placeholder, which is an error only where its value is needed.
"""

import codecs
import io
import math
import pickle
import re
from typing import Any, NoReturn

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.data.formats.bridge.pickle_size import check_size

MAX_BYTES = 200_000_000
_MAX_UNKNOWN_NAMES = 100


class _Unknown:
    """A placeholder for any other class. It ignores its content, and raises if it is used."""

    def _ignore(self, *_: object, **__: object) -> None:
        pass

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise IwrError(f"it holds {type(self).__name__}, and only NumPy arrays are loaded")

    __init__ = __setstate__ = __setitem__ = append = extend = add = _ignore
    __array__ = __float__ = __getitem__ = __iter__ = _refuse

    def __call__(self, *_: object) -> "_Unknown":
        return self


class _OtherArray:
    """A placeholder for an array of dates or records. It raises if it is used as a number."""

    def __float__(self) -> NoReturn:
        raise IwrError("it holds an array of dates or records")


class _Dtype:
    def __init__(self, name: str, *_: object) -> None:
        self.is_known = bool(re.fullmatch(r"[biufcOSU]\d{1,6}", name))
        self.plain = np.dtype(name if self.is_known and not name.startswith("O") else "O")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.plain = self.plain.newbyteorder(state[1])


class _Array(np.ndarray):
    def __setstate__(self, state: tuple[Any, ...]) -> None:
        *_, shape, dtype, is_fortran, data = state
        if not dtype.is_known:
            shape, data = (), [_OtherArray()]
        width = 1 if dtype.plain.hasobject else dtype.plain.itemsize
        require(len(data) == math.prod(map(int, shape)) * width, "an array's shape is damaged")
        super().__setstate__((1, shape, dtype.plain, is_fortran, data))


def _from_bytes(data: Any, dtype: _Dtype, shape: Any = (), order: Any = "C") -> np.ndarray:
    if not dtype.is_known:
        return np.fromiter([_OtherArray()], object).reshape(())
    data = data.encode("latin1") if isinstance(data, str) else bytes(memoryview(data))
    return np.frombuffer(data, dtype.plain).reshape(shape, order=order)


_ALLOWED: dict[tuple[str, str], Any] = {
    ("numpy", "ndarray"): None,  # It is only ever an argument of _reconstruct.
    ("numpy", "dtype"): lambda *arguments: _Dtype(*arguments),  # A pickle could alter a class.
    ("numpy.core.multiarray", "_reconstruct"): lambda *_: _Array(0),
    ("numpy.core.multiarray", "scalar"): lambda dtype, data: _from_bytes(data, dtype)[()],
    ("numpy.core.numeric", "_frombuffer"): _from_bytes,
    ("collections", "OrderedDict"): dict,
    ("_codecs", "encode"): lambda text, _: codecs.latin_1_encode(text)[0],  # bytes in protocol 2
}


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data), encoding="latin1")
        self._unknown: dict[str, type] = {}

    def find_class(self, module: str, name: str) -> Any:
        key = module.replace("numpy._core", "numpy.core"), name
        if key in _ALLOWED:
            return _ALLOWED[key]
        if (whole := f"{module}.{name}") not in self._unknown:
            require(len(self._unknown) < _MAX_UNKNOWN_NAMES, "it names too many classes")
            self._unknown[whole] = type(whole, (_Unknown,), {})
        return self._unknown[whole]


def loads(data: bytes, name: str) -> Any:
    try:
        check_size(data, MAX_BYTES)
        return _Unpickler(data).load()
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise IwrError(f"{name} cannot be read: {error or type(error).__name__}") from None
