"""Converts demos to the prior's step rate and gripper convention, where that is exact."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.labels import GRIPPER, LABEL_KIND, remap_gripper
from iwr_core.data.source import Part, Skipped, Source, or_skipped
from iwr_core.data.store.store import Store
from iwr_core.robot.rotations import wrap


@dataclass(frozen=True)
class Reconciled(Source):
    """A store's episodes, downsampled by `stride`, with `gripper` as their (open, closed)."""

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
        yield or_skipped(episode.name, self._changed, episode)

    def _changed(self, episode: Episode) -> Episode:
        if self.gripper != episode.action_space.gripper:
            actions = remap_gripper(episode.actions, episode.action_space.gripper, self.gripper)
            space = dataclasses.replace(episode.action_space, gripper=self.gripper)
            episode = dataclasses.replace(
                episode, actions=actions, commands=actions, action_space=space
            )
        return _downsampled(episode, self.stride) if self.stride > 1 else episode


def _downsampled(episode: Episode, stride: int) -> Episode:
    """Sums each `stride` motions into one step, which takes the last of their gripper commands."""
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
    """The converted demos, or None if they match the prior. Raises IwrError if they cannot."""
    ours, theirs = demos.action_space, prior.action_space
    both = f"The demos ({demos.label}) and the prior ({prior.label})"
    remapped = dataclasses.replace(ours, gripper=theirs.gripper if ours.gripper else ())
    if differences := (remapped if theirs.gripper else ours).differences(theirs):
        raise IwrError(
            f"{both} differ: {'; '.join(differences)}. Choose a prior from the same kind of robot, "
            "or describe the data with --state, --action-space or --gripper of `iwr import`."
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
            f"Downsampling the demos from {demos.rate_hz:g} Hz to the prior's {prior.rate_hz:g}."
        )
    if ours.gripper != theirs.gripper:
        logger.info(f"Converting the demos' gripper to the prior's, {theirs.gripper_convention}.")
    return Reconciled(demos, stride, theirs.gripper) if stride > 1 or remapped != ours else None


def _stride(demos: Store, prior: Store) -> int:
    ratio = demos.rate_hz / prior.rate_hz
    whole = math.isclose(ratio, round(ratio), rel_tol=1e-6)
    rates = f"The demos have {demos.rate_hz:g} steps a second and the prior has {prior.rate_hz:g}"
    require(whole, f"{rates}. Record with the rig's step_hz at the prior's rate, or a multiple.")
    require(
        round(ratio) == 1 or demos.label_kind == LABEL_KIND,
        f"{rates}, and actions in the space {demos.label_kind!r} cannot be added up into longer "
        "steps. Record at the prior's rate.",
    )
    return round(ratio)


def _check_grippers(demos: Store, prior: Store, both: str) -> None:
    """Refuses two binary grippers with different values, when neither says which is open."""
    ours, theirs = (
        np.unique(np.concatenate([s.episode(e).actions[:, -1] for e in s.entries[:100]])).tolist()
        for s in (demos, prior)
    )
    require(
        not (len(ours) == len(theirs) == 2 and ours != theirs),
        f"{both} differ: the last action switches between {ours} against {theirs}. Say which is "
        "open, by importing each with --gripper OPEN CLOSED.",
    )
