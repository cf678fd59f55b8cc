"""The start pictures of the demos to record next, as an evaluation keeps them."""

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError
from iwr_core.common.files import Format
from iwr_core.common.recorded import scenes_in
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.folder import Folder, photo_scene
from iwr_core.evaluation.log import TrialLog

PROPOSALS = Format("iwr-proposals", 1)
MOST_PROPOSALS = 3
_FILE = "proposals.json"


@dataclass(frozen=True, kw_only=True)
class Proposal:
    label: str  # The failed trial whose first frame is the picture.
    scene: str | None  # Its scene's name, in the simulator.


@dataclass(frozen=True, kw_only=True)
class Proposals:
    task: str
    simulated: bool
    time: str  # When the evaluation's last trial began.
    demos: int  # How many the task had then.
    starts: tuple[Proposal, ...]

    @classmethod
    def of(cls, folder: Folder) -> "Proposals | None":
        with contextlib.suppress(IwrError, FileNotFoundError):  # They can be made again.
            return build(cls, PROPOSALS.read(folder.path / _FILE))
        return None

    def saved(self, folder: Folder) -> "Proposals":
        """Once recording has begun, writing the report again leaves its proposals as they were."""
        before = self.of(folder)
        if before and before.time == self.time and (before == self or before.demos != self.demos):
            return before
        PROPOSALS.write(folder.path / _FILE, dataclasses.asdict(self))
        return self


def pending_proposals(workspace: Workspace, task: str) -> list[tuple[Folder, Proposal]]:
    """Those of the task's newest evaluation on the workspace's arm that are still to record."""
    folders = (Folder(path.parent) for path in workspace.evaluations.glob(f"*/{_FILE}"))
    found = [(made, folder) for folder in folders if (made := Proposals.of(folder))]
    own = [(m, f) for m, f in found if (m.task, m.simulated) == (task, workspace.simulated)]
    if not own:
        return []
    made, folder = max(own, key=lambda pair: pair[0].time)
    recorded = scenes_in(workspace.demos(task)).values()
    starts = (_named(start, folder) for start in made.starts if not _flag(folder, start).exists())
    return [(folder, start) for start in starts if start.scene not in recorded]


def skip(folder: Folder, start: Proposal) -> None:
    _flag(folder, start).touch()


def _flag(folder: Folder, start: Proposal) -> Path:
    return folder.first_frame(start.label).with_suffix(".skipped")


def _named(start: Proposal, folder: Folder) -> Proposal:
    """On a real arm, a start is named after the photo of its condition."""
    if start.scene:
        return start
    photo = folder.photo(TrialLog(folder.log).trials[start.label].start.condition)
    picture = photo if photo.is_file() else folder.first_frame(start.label)
    return dataclasses.replace(start, scene=photo_scene(picture))


def most_novel(candidates: Sequence[np.ndarray], known: Sequence[np.ndarray]) -> list[int]:
    """Picks, in turn, the start that is furthest from the known ones and from those picked."""
    picked, known = list[int](), list(known)
    while len(picked) < min(MOST_PROPOSALS, len(candidates)):
        gaps = [min(np.linalg.norm(start - other) for other in known) for start in candidates]
        picked.append(max(set(range(len(gaps))) - set(picked), key=gaps.__getitem__))
        known.append(candidates[picked[-1]])
    return picked
