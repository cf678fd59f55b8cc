"""Vectors that the user has made elsewhere, from a .npy or Parquet file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iwr_core.common.errors import IwrError, require
from iwr_core.data.store.steps import Steps

MAX_VALUES = 2_000_000_000
MAX_COLUMNS = 16_384
_KEYS = "episode", "step"


@dataclass(frozen=True)
class VectorFile:
    path: Path
    vectors: np.ndarray  # (rows, d)
    keys: pa.Table | None  # Each row's episode and step, if the file has those columns.

    def ordered_as(self, steps: Steps) -> np.ndarray:
        """Returns a vector for each of the steps, in their order."""
        label = steps.store.label
        if self.keys is None:
            require(
                len(self.vectors) == len(steps),
                f"{self.path} has {len(self.vectors):,} rows, and {label} has {len(steps):,} "
                "steps. Give a row for each step, in the order of iwr_core.open_dataset.",
            )
            return self.vectors
        keys = zip(*(self.keys[name].to_pylist() for name in _KEYS), strict=True)
        rows = {key: row for row, key in enumerate(keys)}
        require(len(rows) == len(self.vectors), f"{self.path} lists a step twice. Keep one row.")
        try:
            order = [
                rows[entry.name, step] for entry in steps.entries for step in range(entry.steps)
            ]
        except KeyError as error:
            episode, step = error.args[0]
            raise IwrError(
                f"{self.path} has no row for step {step} of the episode {episode!r} of {label}. "
                "Add it, or drop the columns episode and step to match rows by their order."
            ) from None
        return self.vectors[order]


def read_given(path: Path) -> VectorFile:
    path = path.expanduser()
    with path.open("rb") as file:
        start = file.read(6)
    try:
        if start == b"\x93NUMPY":
            vectors, keys = np.load(path, mmap_mode="r", allow_pickle=False), None
        else:
            require(start[:4] == b"PAR1", "it is neither .npy nor Parquet")
            vectors, keys = _from_parquet(path)
        require(vectors.dtype.kind in "fiub", f"it holds {vectors.dtype}, not numbers")
        require(vectors.ndim == 2 and vectors.size, f"its shape is {vectors.shape}")
        _check_size(vectors.size, vectors.shape[1])
        vectors = np.array(vectors, np.result_type(vectors.dtype, np.float32))
        bad = np.flatnonzero(~np.isfinite(vectors).all(axis=1))
        if len(bad):
            raise IwrError(f"row {bad[0]} holds NaN, infinity or a null")
    except (ValueError, EOFError, pa.ArrowException) as error:
        raise IwrError(
            f"{path} holds no vectors: {error}. Give a table of numbers with a row for each step."
        ) from None
    return VectorFile(path, vectors, keys)


def _check_size(values: int, columns: int) -> None:
    require(
        values <= MAX_VALUES and columns <= MAX_COLUMNS,
        f"it has over {MAX_VALUES:,} values or {MAX_COLUMNS:,} columns",
    )


def _from_parquet(path: Path) -> tuple[np.ndarray, pa.Table | None]:
    """Reads the one column of lists, or else all float columns. Integer columns count as ids."""
    about = pq.read_metadata(path)
    groups = map(about.row_group, range(about.num_row_groups))
    values = sum(group.column(i).num_values for group in groups for i in range(about.num_columns))
    _check_size(values, about.num_columns)
    table = pq.read_table(path)
    keys = table.select(_KEYS) if set(_KEYS) <= set(table.column_names) else None
    lists = [field.name for field in table.schema if hasattr(field.type, "value_field")]
    require(len(lists) <= 1, f"it has several columns of lists ({', '.join(lists)})")
    if lists:
        column = table[lists[0]].combine_chunks()
        lengths = np.unique(column.value_lengths().to_numpy(zero_copy_only=False))
        require(
            len(lengths) == 1 and not column.null_count, f"the lists in {lists[0]} differ in length"
        )
        return column.flatten().to_numpy(zero_copy_only=False).reshape(len(table), -1), keys
    names = [f.name for f in table.schema if pa.types.is_floating(f.type) and f.name not in _KEYS]
    require(names, "it has no column of lists or of floating-point numbers")
    return np.column_stack([table[name].to_numpy() for name in names]), keys
