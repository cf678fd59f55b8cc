"""The demos that were kept out of a run's training, for `iwr predict` to score."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from iwr_core.common.config import build_from
from iwr_core.common.files import Format
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.steps import Steps
from iwr_core.pipeline.runs.demos import demo_steps
from iwr_core.pipeline.runs.run import HELD_OUT_FILE, Demo, Run

HELD_OUT = Format("iwr-held-out", 1)


@dataclass(frozen=True, kw_only=True)
class _HeldOut:
    demos: tuple[Demo, ...]


def note_held_out(run: Run, demos: Sequence[Demo]) -> None:
    """They are no part of the recipe, as they change nothing in the policy."""
    HELD_OUT.write(run.path / HELD_OUT_FILE, dataclasses.asdict(_HeldOut(demos=tuple(demos))))


def held_out_steps(run: Run, workspace: Workspace) -> Steps | None:
    if not (path := run.path / HELD_OUT_FILE).is_file():
        return None
    held = build_from(path, _HeldOut, HELD_OUT.read(path)).demos
    demos = tuple(demo for demo in held if demo not in run.recipe.demos)
    return demo_steps(dataclasses.replace(run.recipe, demos=demos), workspace) if demos else None
