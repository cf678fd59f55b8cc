"""Computes log sum_j exp(-|q_i - x_j|^2 / 2), in tiles that stay in the cache.

With the squared norms appended as extra columns, a tile of exponents is one matrix product. It is
computed in float32, whose error grows with the norms of the points that contribute to a row. So
each row's error is bounded afterwards, and rows whose bound is too large are redone in float64.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from iwr_core.learning import distributed
from iwr_core.learning.backbones.onednn import products
from iwr_core.learning.threads import fit_threads

_LN2 = math.log(2)
_FLOOR = -100.0  # 2^-100 adds nothing beside a term of 1, and below 2^-126 exp2 is slow.
# The error of a float32 exponent, for each unit of squared norm: about three roundings.
_ERROR_PER_NORM = 2e-7
_ALLOWED_ERROR, _ALLOWED_SHARE = 2e-4, 2e-6


def _tile(device: torch.device) -> tuple[int, int]:
    """Torch splits a tile's rows among its threads, and each thread's part stays in the cache."""
    return (8192, 8192) if device.type == "cuda" else (512 * torch.get_num_threads(), 1024)


@contextlib.contextmanager
def _full_precision() -> Iterator[None]:
    """Disables TF32, which training code often enables, and which is accurate to only three digits.

    Torch has two ways to set it and raises when they are mixed, so this uses the caller's way.
    """
    with contextlib.ExitStack() as undo:
        try:
            before = torch.get_float32_matmul_precision()
        except RuntimeError:
            backends: Any = torch.backends
            for matmul in (backends.cuda.matmul, backends.mkldnn.matmul):
                undo.callback(setattr, matmul, "fp32_precision", matmul.fp32_precision)
                matmul.fp32_precision = "ieee"
        else:
            if before != "highest":
                undo.callback(torch.set_float32_matmul_precision, before)
                torch.set_float32_matmul_precision("highest")
        yield


def _rows_of(
    points: np.ndarray, as_query: bool, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """Appends two columns, so that query . centre = -|q - x|^2 / 2, in units of log 2."""
    rows = torch.empty((len(points), points.shape[1] + 2), dtype=dtype)
    view = rows.numpy()
    np.multiply(points, 1 / math.sqrt(_LN2), out=view[:, :-2], casting="same_kind")
    view[:, -2 if as_query else -1] = _squared_norms(points) / (-2 * _LN2)
    view[:, -1 if as_query else -2] = 1
    return rows.to(device)


def _squared_norms(points: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", points, points)


def _running_sums(queries: Tensor, centres: Tensor, without: Tensor | None) -> np.ndarray:
    """Returns each query's log sum. A running maximum keeps distant queries from underflowing."""
    rows, columns = _tile(queries.device)
    sums = []
    for top in range(0, len(queries), rows):
        fit_threads()
        block = queries[top : top + rows]
        peak = block.new_full((len(block),), torch.finfo(block.dtype).min)
        total = block.new_zeros(len(block), dtype=torch.float64)
        for left in range(0, len(centres), columns):
            tile = products(block, centres[left : left + columns])
            if without is not None:
                numbers = torch.arange(left, left + tile.shape[1], device=tile.device)
                tile.masked_fill_(without[top : top + rows, None] == numbers, -math.inf)
            before, peak = peak, torch.maximum(peak, tile.amax(dim=1))
            total.mul_((before - peak).exp2_())
            total.add_(tile.sub_(peak[:, None]).clamp_(min=_FLOOR).exp2_().sum(dim=1))
        sums.append(total.log2_() + peak)
    return torch.cat(sums).cpu().numpy() * _LN2


def _symmetric_sums(queries: Tensor, centres: Tensor, norms: np.ndarray) -> np.ndarray:
    """Returns the log sums of a set against itself, from the tiles on and above the diagonal.

    Each sum holds the point's own kernel, which is 1 and the largest, so it needs no maximum.
    """
    rows, columns = _tile(queries.device)
    count = len(queries)
    rows = min(distributed.on_rank_zero(lambda: rows), count)
    totals = queries.new_zeros(count, dtype=torch.float64)
    ones = queries.new_ones(rows)
    # The points come sorted by norm, which tells whether a tile can go below _FLOOR.
    reach = np.sqrt(norms / (2 * _LN2)).tolist()
    for top in range(0, count, rows)[distributed.rank() :: distributed.world_size()]:
        fit_threads()
        bottom = min(top + rows, count)
        block, block_totals = queries[top:bottom], totals[top:bottom]
        for left, right in itertools.pairwise([top, *range(bottom, count, columns), count]):
            tile = products(block, centres[left:right])
            if (reach[bottom - 1] + reach[right - 1]) ** 2 > -_FLOOR:
                tile.clamp_(_FLOOR, 1.0)
            block_totals += tile.exp2_().sum(dim=1)
            if left >= bottom:
                totals[left:right] += ones[: len(block)] @ tile
    return np.log(distributed.summed(totals.cpu().numpy()))


def _imprecise_rows(queries: np.ndarray, results: np.ndarray) -> np.ndarray:
    """Returns the rows whose float32 result may be off by more than is allowed.

    The centres that matter lie about sqrt(2 |result|) from the query, which bounds their norms.
    """
    norm = np.sqrt(_squared_norms(queries))
    reach = norm + np.sqrt(2 * np.maximum(-results, 0))
    error = _ERROR_PER_NORM * (norm + reach) ** 2 / 2
    good = np.isfinite(results) & (error <= _ALLOWED_ERROR + _ALLOWED_SHARE * np.abs(results))
    return np.flatnonzero(~good)


def _log_sums_in(
    queries: np.ndarray,
    centres: np.ndarray,
    dtype: torch.dtype,
    device: torch.device,
    without: np.ndarray | None = None,
) -> np.ndarray:
    with np.errstate(over="ignore"):  # A row that overflows is redone in float64.
        rows = _rows_of(queries, True, dtype, device), _rows_of(centres, False, dtype, device)
    return _running_sums(*rows, None if without is None else torch.tensor(without, device=device))


@_full_precision()
def log_kernel_sums(
    queries: np.ndarray,
    centres: np.ndarray,
    device: torch.device,
    without: np.ndarray | None = None,
) -> np.ndarray:
    """Returns (m,) log sums for (m, d) queries and (n, d) centres, in float64 and centred near 0.

    `without` (m,) names a centre for each query to leave out.
    """
    sums = _log_sums_in(queries, centres, torch.float32, device, without)
    if len(again := _imprecise_rows(queries, sums)):
        without = None if without is None else without[again]
        sums[again] = _log_sums_in(queries[again], centres, torch.float64, device, without)
    return sums


@_full_precision()
def log_self_kernel_sums(points: np.ndarray, device: torch.device) -> np.ndarray:
    """Equals `log_kernel_sums(points, points)`, with half the work, which all ranks share."""
    norms = _squared_norms(points)
    order = distributed.on_rank_zero(lambda: np.argsort(norms))
    queries, centres = (
        _rows_of(points, side, torch.float32, device)[order] for side in (True, False)
    )
    sums = np.empty(len(points))
    sums[order] = _symmetric_sums(queries, centres, norms[order])
    if len(again := _imprecise_rows(points, sums)):
        sums[again] = _log_sums_in(points[again], points, torch.float64, device)
    return sums


def nearest(
    queries: np.ndarray, centres: np.ndarray, device: torch.device
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each query's Euclidean distance to its nearest centre, and that centre's index."""
    middle = centres.mean(axis=0, dtype=float)
    rows = _rows_of(centres - middle, False, torch.float64, device)
    count = min(len(queries), 1 + len(queries) * len(centres) // 500_000)
    peaks = [
        (_rows_of(block - middle, True, torch.float64, device) @ rows.T).max(dim=1)
        for block in np.array_split(queries, count)
    ]
    exponents, numbers = (torch.cat(parts).cpu().numpy() for parts in zip(*peaks, strict=True))
    return np.sqrt(np.maximum(-2 * _LN2 * exponents, 0)), numbers
