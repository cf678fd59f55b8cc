"""Demos brought to the prior's rate and gripper sense, where that can be done exactly."""

import dataclasses
import functools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.labels import GRIPPER, LABEL_KIND, regrip
from iwr_core.data.source import Part, Skipped, Source, or_skipped
from iwr_core.data.store import Store
from iwr_core.robot.rotations import wrap

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reconciled(Source):
    """A store's episodes, with one step for every `stride`, and the gripper in another sense."""

    store: Store
    stride: int
    gripper: tuple[float, ...]

    format = "reconciled"

    @property
    def label(self) -> str:
        return self.store.label

    def parts(self) -> list[Part]:
        stamp = f"{self.store.fingerprint},{self.stride},{self.gripper}"
        return [Part(str(number), stamp) for number in range(len(self.store.entries))]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        episode = self.store.episode(self.store.entries[int(part.name)])
        yield or_skipped(episode.name, functools.partial(self._changed, episode))

    def _changed(self, episode: Episode) -> Episode:
        if self.gripper != episode.meaning.gripper:
            actions = regrip(episode.actions, episode.meaning.gripper, self.gripper)
            meaning = dataclasses.replace(episode.meaning, gripper=self.gripper)
            episode = dataclasses.replace(
                episode, actions=actions, commands=actions, meaning=meaning
            )
        return _thinned(episode, self.stride) if self.stride > 1 else episode


def _thinned(episode: Episode, stride: int) -> Episode:
    """Reached motions add up. The gripper takes the last wish, as a slower recorder would."""
    steps = len(episode) // stride
    require(steps, "it is shorter than one step of the prior")
    groups = episode.actions[: steps * stride].reshape(steps, stride, -1)
    motion = groups[..., :GRIPPER].sum(axis=1)
    motion[:, 3:] = wrap(motion[:, 3:])
    actions = np.column_stack([motion, groups[:, -1, GRIPPER]])

    def reader(camera: str) -> FrameReader:
        return lambda step: episode.frame(step * stride, camera)

    return dataclasses.replace(
        episode,
        states=episode.states[::stride][:steps],
        actions=actions,
        commands=actions,
        cameras={camera: reader(camera) for camera in episode.cameras},
        rate_hz=episode.rate_hz / stride,
    )


def reconciled(demos: Store, prior: Store) -> Reconciled | None:
    """None if the two agree as they are. Raises IwrError if they cannot be made to."""
    ours, theirs = demos.meaning, prior.meaning
    both = f"The demos ({demos.label}) and the prior ({prior.label})"
    turned = dataclasses.replace(ours, gripper=theirs.gripper if ours.gripper else ())
    if differences := (turned if theirs.gripper else ours).differences(theirs):
        raise IwrError(
            f"{both} differ: {'; '.join(differences)}. Choose a prior from the same kind of robot, "
            "or say what the numbers mean with --state, --meaning or --gripper of `iwr import`."
        )
    if not ours.gripper:
        _check_grippers(demos, prior, both)
    if (ours.state_names, ours.action_names) != (theirs.state_names, theirs.action_names):
        logger.warning(
            f"the demos and the prior name their columns differently, and are taken to mean the "
            f"same. `iwr info {demos.path}` and `iwr info {prior.path}` list them."
        )
    stride = _stride(demos, prior)
    if stride > 1:
        logger.info(
            f"Thinning the demos from {demos.rate_hz:g} Hz to the prior's {prior.rate_hz:g}."
        )
    if ours.gripper != theirs.gripper:
        logger.info(f"Turning the demos' gripper into one {theirs.gripper_sense}, as the prior's.")
    return Reconciled(demos, stride, theirs.gripper) if stride > 1 or turned != ours else None


def _stride(demos: Store, prior: Store) -> int:
    ratio = demos.rate_hz / prior.rate_hz
    whole = math.isclose(ratio, round(ratio), rel_tol=1e-6)
    rates = f"The demos have {demos.rate_hz:g} steps a second and the prior has {prior.rate_hz:g}"
    require(whole, f"{rates}. Record with the rig's step_hz at the prior's rate, or a multiple.")
    require(
        round(ratio) == 1 or demos.label_kind == LABEL_KIND,
        f"{rates}, and actions of the kind {demos.label_kind!r} cannot be added up into longer "
        "steps. Record at the prior's rate.",
    )
    return round(ratio)


def _check_grippers(demos: Store, prior: Store, both: str) -> None:
    """Nothing says which value is open, but two switches with other values cannot agree."""
    ours, theirs = (
        np.unique(np.concatenate([s.episode(e).actions[:, -1] for e in s.entries[:100]])).tolist()
        for s in (demos, prior)
    )
    require(
        not (len(ours) == len(theirs) == 2 and ours != theirs),
        f"{both} differ: the last action switches between {ours} against {theirs}. Say which is "
        "open, by importing each with --gripper OPEN CLOSED.",
    )
