"""Reads one episode's rows from a Parquet file that may hold thousands of episodes."""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iwr_core.common.errors import IwrError, require
from iwr_core.data.source import reading, stamp_of

MAX_BYTES = 4_000_000_000  # The limit on row groups read together, once unpacked.

PARQUET_FAULTS = pa.ArrowException, OSError, UnicodeError
_KEY = "episode_index"


def check_size(
    file: pq.ParquetFile, groups: Iterable[int], names: Sequence[str], path: Path
) -> None:
    """Refuses row groups that would unpack too large. Repeated values count in full."""
    prefixes, total = tuple(f"{name}." for name in names), 0
    for group in map(file.metadata.row_group, groups):
        for chunk in map(group.column, range(group.num_columns)):
            if f"{chunk.path_in_schema}.".startswith(prefixes):
                total += max(chunk.total_uncompressed_size, 8 * chunk.num_values)
    require(total <= MAX_BYTES, f"{path} unpacks to over {MAX_BYTES:,} bytes at once")


class _File:
    """An open Parquet file. It caches the last row groups, as the next episode is often in them."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, pq.ParquetFile(path, page_checksum_verification=True)
        self.names = self._file.schema_arrow.names
        meta = self._file.metadata
        leaves = [meta.schema.column(index).path for index in range(meta.num_columns)]
        self._spans = np.tile([-np.inf, np.inf], (meta.num_row_groups, 1))  # first, last episode
        for group in range(meta.num_row_groups) if _KEY in leaves else ():
            known = meta.row_group(group).column(leaves.index(_KEY)).statistics
            if known and known.has_min_max and isinstance(known.min, int):
                self._spans[group] = known.min, known.max
        self._held: tuple[object, pa.Table] = None, None

    def rows(self, names: list[str], episode: int | None) -> pa.Table:
        groups = list(range(len(self._spans)))
        if episode is not None:
            within = (self._spans[:, 0] <= episode) & (episode <= self._spans[:, 1])
            groups = np.flatnonzero(within).tolist()
        if self._held[0] != (groups, names):
            check_size(self._file, groups, names, self._path)
            self._held = (groups, names), self._file.read_row_groups(groups, names, False)
        table = self._held[1]
        if episode is None:
            return table
        return table.take(np.flatnonzero(numbers(table, _KEY, 1) == episode))


@functools.lru_cache(maxsize=1)
def _opened(path: Path, stamp: str) -> _File:
    return _File(path)


def read_rows(
    path: Path, needed: Sequence[str], optional: Sequence[str], episode: int | None
) -> pa.Table:
    """Reads an episode's rows, or all rows if `episode` is None or the file has no such index."""
    with reading(path, *PARQUET_FAULTS):
        file = _opened(path, stamp_of(path))
        lacking = [name for name in needed if name not in file.names]
        require(not lacking, f"{path.name} lacks the column {', '.join(lacking)}")
        names = [name for name in dict.fromkeys([*needed, *optional, _KEY]) if name in file.names]
        return file.rows(names, episode if _KEY in names else None)


def numbers(table: pa.Table, name: str, width: int) -> np.ndarray:
    """Converts a column of numbers, or of lists of them, into a (rows, width) array."""
    try:
        values = table[name].combine_chunks()
        values = values.storage if isinstance(values, pa.ExtensionArray) else values
        while hasattr(values.type, "value_type") and hasattr(values, "flatten"):
            require(len(values.value_lengths().unique()) <= 1, "its rows differ in length")
            values = values.flatten()
        flat = values.to_numpy(zero_copy_only=False).astype(float)
        require(len(flat) == len(table) * width, f"it has {len(flat)} for {len(table)} rows")
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise IwrError(f"{name} does not hold {width} numbers in each row: {error}") from None
    return np.reshape(flat, (len(table), width))


def episodes_in(path: Path) -> list[int]:
    found = np.unique(numbers(read_rows(path, [_KEY], [], None), _KEY, 1))
    return [int(number) for number in found[np.isfinite(found)]]
