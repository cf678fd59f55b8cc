"""The selection as Parquet: a row for each step of the prior, in the prior's order."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format, atomic
from iwr_core.data.steps import Steps

SELECTION = Format("iwr-selection", 1)


def write_selection(path: Path, prior: Steps, columns: dict[str, np.ndarray], index: str) -> None:
    about = SELECTION.header | {"prior": prior.fingerprint, "index": index}
    table = pa.table(
        {
            "episode": pa.array([entry.name for entry in prior.entries]).take(prior.episode),
            "instruction": pa.array([e.instruction for e in prior.entries]).take(prior.episode),
            "step": prior.step,
            **columns,
        },
        metadata={"iwr": json.dumps(about)},
    )
    with atomic(path) as draft, draft.open("wb") as file:
        pq.write_table(table, file, write_page_checksum=True)


def read_kept(path: Path, prior: Steps) -> np.ndarray:
    """The numbers of the prior's kept steps."""
    try:
        table = pq.read_table(path, page_checksum_verification=True)
        about = json.loads((table.schema.metadata or {})[b"iwr"])
        kept = table["kept"].to_numpy()
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise IwrError(
            f"{path} is damaged ({error}). Delete it, and it will be made again."
        ) from None
    require(
        SELECTION.check(about, path).get("prior") == prior.fingerprint and len(kept) == len(prior),
        f"{path} was made from another prior. Delete it, and it will be made again.",
    )
    return np.flatnonzero(kept)
