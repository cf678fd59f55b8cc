"""The selection as Parquet: a row for each step of the prior, in the prior's order."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format, atomic
from iwr_core.data.store.steps import Steps

SELECTION = Format("iwr-selection", 1)


def write_table(path: Path, columns: dict[str, Any], **about: Any) -> None:
    table = pa.table(columns, metadata={"iwr": json.dumps(SELECTION.header | about)})
    with atomic(path) as draft, draft.open("wb") as file:
        pq.write_table(table, file, write_page_checksum=True)


def write_selection(
    path: Path, prior: Steps, columns: dict[str, np.ndarray], index: str | None
) -> None:
    names = {
        "episode": pa.array([entry.name for entry in prior.entries]).take(prior.episode),
        "instruction": pa.array([e.instruction for e in prior.entries]).take(prior.episode),
        "step": prior.step,
    }
    chosen = _hash_of(columns["kept"], columns["copies"])
    write_table(path, names | columns, prior=prior.fingerprint, index=index, chosen=chosen)


def _hash_of(kept: np.ndarray, copies: np.ndarray) -> str:
    return hashlib.sha256(np.array([kept, copies], "<i8").tobytes()).hexdigest()[:16]


def is_as_written(path: Path) -> bool:
    """Returns whether the file still keeps exactly the steps that retrieval chose."""
    try:
        table = pq.read_table(path, columns=["kept", "copies"])
        written = json.loads((table.schema.metadata or {})[b"iwr"])["chosen"]
        return bool(written == _hash_of(table["kept"].to_numpy(), table["copies"].to_numpy()))
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        return False


def read_kept(path: Path, prior: Steps) -> np.ndarray:
    """Returns the indices of the prior's kept steps, each repeated as often as it has copies."""
    fix = "Delete it, and it will be made again."
    try:
        table = pq.read_table(path, page_checksum_verification=True)
        about = json.loads((table.schema.metadata or {})[b"iwr"])
        kept = table["kept"].to_numpy() * table["copies"].to_numpy().clip(min=1)
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise IwrError(f"{path} is damaged ({error}). {fix}") from None
    require(
        SELECTION.check(about, path).get("prior") == prior.fingerprint and len(kept) == len(prior),
        f"{path} was made from another prior. {fix}",
    )
    return np.repeat(np.arange(len(kept)), kept)
