"""Compares each policy's trials with what it was taught from."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iwr_core.common.errors import IwrError, logger
from iwr_core.common.progress import progress
from iwr_core.common.recorded import holds_demos
from iwr_core.common.workspace import Workspace
from iwr_core.data.episode import Episode
from iwr_core.data.importing.sources import open_dataset
from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.data.recording.bag import Bag
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.evaluation.diagnosis.coverage import Coverage, Departure, Motion
from iwr_core.evaluation.diagnosis.proposals import Proposal, Proposals, most_novel
from iwr_core.evaluation.diagnosis.starts import ForegroundStarts, LocatedStarts
from iwr_core.evaluation.diagnosis.tracking import Tracking
from iwr_core.evaluation.drift import View
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.log import Trial
from iwr_core.evaluation.plan import Plan
from iwr_core.evaluation.statistics.analysis import Analysis, Result
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.pipeline.runs.demos import demo_steps, prior_steps
from iwr_core.pipeline.runs.run import SELECTION_FILE, Run, list_runs
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.robot.observation import MAIN

MOST_TRIALS = 30  # Of each policy, the failures first.
_MOST_DEMOS, _TRACKED_DEMOS = 20, 5
_ARM_OFF_M = 0.05

CAUSES = {  # Each cause's name in a sentence, and its fix.
    "picture": ("picture", "Aim the camera by the first demo's overlay, and restore the light."),
    "start": ("start", "Record demos from such starts, or keep to the demos' region."),
    "tracking": ("arm's tracking", "Check that joint's motor and load, with `iwr doctor`."),
}
_ENDINGS = {  # A trial that ends so says nothing of the arm's motion.
    "policy_error": "The policy or its server failed",
    "gave_up": "The policy gave up",
    "stop_requested": "A person pressed Stop",
    "take_over": "A person took over",
    "homing": "A person sent the arm to its start pose",
}


@dataclass(frozen=True)
class Finding:
    trial: Trial
    unlike: dict[str, str | None]  # By cause: a sentence, "" if alike, or None if it is not known.
    departure: Departure
    time_s: float  # Of the departure.
    frame: bytes  # At the departure.
    start: np.ndarray | None
    scene: str | None

    @property
    def ending(self) -> str:
        return self.trial.end.ended_by_code if self.trial.end else ""


class Count(NamedTuple):
    unlike: list[Finding]
    known: int


@dataclass(frozen=True)
class Diagnosis:
    result: Result
    findings: list[Finding]
    known_starts: list[np.ndarray]

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if not finding.trial.success]

    def count(self, cause: str, success: bool) -> Count:
        own = [finding for finding in self.findings if finding.trial.success == success]
        known = [finding for finding in own if finding.unlike[cause] is not None]
        return Count([finding for finding in known if finding.unlike[cause]], len(known))

    def causes(self) -> dict[str, str]:
        """A cause is named if half of the failures or of all trials have it, and two or more."""
        named = {}
        for cause, (name, fix) in CAUSES.items():
            failed, succeeded = self.count(cause, False), self.count(cause, True)
            every = Count(failed.unlike + succeeded.unlike, failed.known + succeeded.known)
            for (unlike, known), trials in ((failed, "failed trials"), (every, "trials")):
                if cause not in named and len(unlike) >= max(2, known / 2):
                    named[cause] = (
                        f"In {len(unlike)} of {known} {trials} of {self.result.name}, the {name} "
                        f"was unlike the demos'. Trial {unlike[0].trial.label}: "
                        f"{unlike[0].unlike[cause]} {fix}"
                    )
        return named

    def groups(self) -> dict[str, list[Finding]]:
        """The failures by their ending or their moment of departure, the most common first."""
        groups = defaultdict[str, list[Finding]](list)
        for finding in self.failures:
            when, what = finding.departure.when, finding.departure.what
            moment = f"{when}, the arm {what}".lstrip(", ").capitalize()
            groups[_ENDINGS.get(finding.ending, moment)].append(finding)
        return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def diagnose(folder: Folder, analysis: Analysis, workspace: Workspace) -> list[Diagnosis]:
    """A policy gets none if its demos cannot be found, or its trials were not recorded."""
    plan, found = analysis.plan, []
    if plan.task.item_is_absent:  # No demo shows what such a trial should do.
        return []
    workspace = workspace.for_arm(plan.simulated)
    for result in analysis.results:
        trials = sorted(result.trials.values(), key=lambda trial: trial.success)
        trials = [trial for trial in trials if folder.recording(trial.label).is_file()]
        try:
            if trials and (examiner := _examiner(result, plan, workspace)):
                findings, trials = [], trials[:MOST_TRIALS]
                with progress("Comparing trials with the demos", len(trials)) as advance:
                    for finding in examiner.findings(trials, folder):
                        findings.append(finding)
                        advance()
                found += [Diagnosis(result, findings, examiner.starts.known)] * bool(findings)
        except (IwrError, OSError) as error:
            logger.warning(f"the trials of {result.name} are not compared with its demos. {error}")
    return found


def propose(
    folder: Folder, analysis: Analysis, diagnoses: Sequence[Diagnosis], workspace: Workspace
) -> Sequence[Proposal]:
    """Proposes the starts at which the best policy failed, unless the rig was at fault there."""
    if not diagnoses:
        return ()
    plan, best = analysis.plan, max(diagnoses, key=lambda each: each.result.score.successes)
    failures = [f for f in best.failures if not (f.unlike["picture"] or f.unlike["tracking"])]
    failures = [f for f in failures if f.ending not in _ENDINGS.keys() - {"gave_up"}]
    failures = [f for f in failures if f.start is not None]
    picked = most_novel([np.asarray(f.start) for f in failures], best.known_starts)
    starts = tuple(Proposal(label=failures[n].trial.label, scene=failures[n].scene) for n in picked)
    made = Proposals(
        task=plan.task.name,
        simulated=plan.simulated,
        time=max(trial.time for trial in analysis.log.trials.values()),
        demos=len(kept_episodes(workspace.for_arm(plan.simulated).demos(plan.task.name))),
        starts=starts,
    )
    return made.saved(folder).starts


def _run_of(result: Result, workspace: Workspace) -> tuple[Run, Checkpoint] | None:
    runs = list_runs(workspace.runs)
    for run in sorted(runs, key=lambda run: run.name != result.name):
        with contextlib.suppress(IwrError):  # It is unfinished.
            if (checkpoint := Checkpoint.read(run.path)).weights == result.policy.weights:
                return run, checkpoint
    return None


def _kept_by(run: Run, workspace: Workspace) -> Motion | None:
    with contextlib.suppress(IwrError):  # The prior is often left on the machine that trained.
        if run.recipe.retrieves and (prior := prior_steps(run.recipe, workspace)):
            kept = read_kept(run.path / SELECTION_FILE, prior)
            is_closed = prior.actions[kept, GRIPPER] < 0.5
            return Motion(prior.states[kept], is_closed, prior.store.rate_hz)
    return None


def _examiner(result: Result, plan: Plan, workspace: Workspace) -> "_Examiner | None":
    """A policy that is no run of this workspace is compared with the task's demos."""
    folder, demos = workspace.demos(plan.task.name), list[Episode]()
    if taught := _run_of(result, workspace):
        demos = demo_steps(taught[0].recipe, workspace).episodes
    elif holds_demos(folder):
        demos = list(itertools.islice(open_dataset(folder), _MOST_DEMOS))
    if not demos or demos[0].action_space.kind != LABEL_KIND or MAIN not in demos[0].cameras:
        return None
    return _Examiner(demos, taught, plan, workspace)


class _Examiner:
    def __init__(
        self,
        demos: list[Episode],
        taught: tuple[Run, Checkpoint] | None,
        plan: Plan,
        workspace: Workspace,
    ) -> None:
        self._rate_hz, recorded = plan.rig.step_hz, []
        kept = _kept_by(taught[0], workspace) if taught else None
        self._coverage = Coverage(demos, kept, plan.rig.grip(plan.simulated))
        self._arm_starts = np.array([demo.states[0, :3] for demo in demos])
        self._view = view = View([demo.original(0) for demo in demos[:_MOST_DEMOS]])
        locate = taught and taught[0].recipe.learner.locator(taught[0].path)
        self.starts = (
            LocatedStarts(locate, view.firsts)
            if locate
            else ForegroundStarts(view.median, view.firsts)
        )
        # Only a recording has the targets.
        for path in kept_episodes(workspace.demos(plan.task.name))[:_TRACKED_DEMOS]:
            with contextlib.suppress(IwrError):
                recorded.append(Bag(path).observations(self._rate_hz))
        self._tracking = Tracking(recorded, plan.rig)

    def findings(self, trials: Sequence[Trial], folder: Folder) -> Iterator[Finding]:
        for trial in trials:
            try:
                seen = (bag := Bag(folder.recording(trial.label))).observations(self._rate_hz)
            except IwrError:  # After a fault of the rig, a recording may be empty.
                continue
            if not seen:
                continue
            is_closed = np.array([each.target.opening < 0.5 for each in seen])
            motion = Motion(np.array([s.measured.state for s in seen]), is_closed, self._rate_hz)
            departure = self._coverage.departure(motion)
            drift, image = self._view.compare(seen[0].frames[MAIN])
            start, vector = (None, None) if image is None else self.starts.compare(image)
            # After the departure, the arm may be pressing on something.
            tracking = self._tracking.compare(seen[: max(departure.step, round(self._rate_hz))])
            off_m = np.linalg.norm(self._arm_starts - seen[0].measured.position, axis=1).min()
            if off_m > _ARM_OFF_M and not tracking:
                start = f"The arm starts {100 * off_m:.0f} cm from where it does in the demos."
            elif (drift.warning or tracking) and self.starts.is_fooled_by_the_rig:
                start = None
            unlike = {"picture": drift.warning, "start": start, "tracking": tracking}
            if trial.end and trial.end.ended_by_code in _ENDINGS:
                departure = self._coverage.end_of(motion)
            then = seen[departure.step]
            moment = departure, then.time_s - seen[0].time_s, then.frames[MAIN]
            yield Finding(trial, unlike, *moment, vector, bag.about.get("scene"))
