"""Converts demos to the prior's rate, columns and gripper convention, where that is exact."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.data.action_space import WIDOWX, ActionSpace
from iwr_core.data.column_edits import in_order_of, is_reordering, renaming
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.data.importing.units import other_units, sample_of
from iwr_core.data.labels import GRIPPER, LABEL_KIND, remap_gripper
from iwr_core.data.source import Part, Skipped, Source, or_skipped
from iwr_core.data.store.store import Store
from iwr_core.robot.rotations import wrap


@dataclass(frozen=True)
class Reconciled(Source):
    """A store's episodes, downsampled by `stride`, with the columns and gripper of `space`."""

    store: Store
    stride: int
    space: ActionSpace

    format = "reconciled"

    @property
    def label(self) -> str:
        return self.store.label

    def parts(self) -> list[Part]:
        stamp = f"{self.store.fingerprint},{self.stride},{self.space.gripper}"
        if is_reordering(self.store.action_space, self.space):
            stamp += f",{self.space.state_names},{self.space.action_names}"
        return [Part(str(number), stamp) for number in range(len(self.store.entries))]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        episode = self.store.episode(self.store.entries[int(part.name)])
        yield or_skipped(episode.name, self._changed, episode)

    def _changed(self, episode: Episode) -> Episode:
        episode = in_order_of(episode, self.space)
        if self.space != episode.action_space:
            actions = remap_gripper(
                episode.actions, episode.action_space.gripper, self.space.gripper
            )
            episode = dataclasses.replace(
                episode, actions=actions, commands=actions, action_space=self.space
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
    if rename := renaming(ours, theirs):
        raise _settled_by_import(
            f"{both} name their columns differently. If they are the same columns, pair them up "
            "with --rename.",
            demos,
            ImportOptions(rename=(rename,)),
        )
    stride = _stride(demos, prior)
    if theirs != WIDOWX:
        _check_numbers(demos, prior, both)
    if is_reordering(ours, theirs):
        logger.info("Matching the demos' columns to the prior's, by their names.")
    if stride > 1:
        logger.info(
            f"Downsampling the demos from {demos.rate_hz:g} Hz to the prior's {prior.rate_hz:g}."
        )
    if ours.gripper != theirs.gripper:
        logger.info(f"Converting the demos' gripper to the prior's, {theirs.gripper_convention}.")
    return Reconciled(demos, stride, theirs) if stride > 1 or ours != theirs else None


def _settled_by_import(problem: str, demos: Store, guess: ImportOptions) -> IwrError:
    out = f"stores/{demos.label}-converted"
    command = AmbiguousData(problem, guess).with_command(
        [demos.path], "--all-cameras", "--out", out
    )
    return IwrError(f"{command}\nThen give {out} as the demos.")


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


def _check_numbers(demos: Store, prior: Store, both: str) -> None:
    ours, theirs = (
        [
            in_order_of(store.episode(entry), prior.action_space)
            for entry in sample_of(store.entries)
        ]
        for store in (demos, prior)
    )
    if not prior.action_space.gripper:
        _check_grippers(ours, theirs, both)
    is_trusted = demos.has_trusted_units or prior.has_trusted_units
    if not is_trusted and (found := other_units(ours, theirs)):
        raise _settled_by_import(
            f"{both} seem to be in different units: the demos are {found.finding}. Convert them "
            "with --scale: a radian is 57.2958 degrees. If the units are the same, use "
            "--trust-units in its place.",
            demos,
            ImportOptions(scale=(found.scale,)),
        )


def _check_grippers(demos: Sequence[Episode], prior: Sequence[Episode], both: str) -> None:
    """Refuses two binary grippers with different values, when neither says which is open."""
    ours, theirs = (
        np.unique(np.concatenate([episode.actions[:, -1] for episode in some])).tolist()
        for some in (demos, prior)
    )
    require(
        not (len(ours) == len(theirs) == 2 and ours != theirs),
        f"{both} differ: the last action switches between {ours} against {theirs}. Say which is "
        "open, by importing each with --gripper OPEN CLOSED.",
    )
