"""Frames that are drawn on first use, since most of a trial's are never looked at."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

Frame = TypeVar("Frame")


class LazyFrames(Mapping[str, Frame]):
    def __init__(self, cameras: Sequence[str], draw: Callable[[str], Frame]) -> None:
        self._cameras, self._draw = cameras, functools.cache(draw)

    def __getitem__(self, name: str) -> Frame:
        if name not in self._cameras:
            raise KeyError(name)
        return self._draw(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cameras)

    def __len__(self) -> int:
        return len(self._cameras)
