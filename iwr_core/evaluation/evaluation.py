"""An evaluation from its plan to its report. The evaluator node and `iwr eval` share it."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, as_typed, logger, require
from iwr_core.common.files import digest, folder_for, locked, visible, write_atomically
from iwr_core.common.workspace import Workspace, check_name
from iwr_core.data.recording import recorder
from iwr_core.data.recording.bag import Bag, first_frame, read_about
from iwr_core.evaluation import schedule
from iwr_core.evaluation.drift import View
from iwr_core.evaluation.entrants import Entrant, Own, find_policy
from iwr_core.evaluation.entries import MAX_NOTE_CHARACTERS, End, Unblinding, Verdict
from iwr_core.evaluation.folder import Folder, Identity, Origin, photo_scene
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.plan import Plan, PlannedPolicy
from iwr_core.evaluation.report.video import write_video
from iwr_core.evaluation.starts import trained_scenes, untrained_seed
from iwr_core.evaluation.statistics.analysis import Analysis
from iwr_core.evaluation.statistics.smoothness import RATE_HZ
from iwr_core.evaluation.trainings import training_of
from iwr_core.pipeline.runs.run import RUN_FILE, Run, list_runs
from iwr_core.pipeline.runs.scoring import DEFAULT_TASK, find_task, no_scene, one_task
from iwr_core.policy.remote.outside import Outside
from iwr_core.robot.ending import Failure
from iwr_core.robot.observation import MAIN, Observation
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.task import Task, load_task

CUT_OFF = "the program ended during the trial"
_TOOK_SOMETHING = "The item was absent, and the arm lifted or shoved something else."
_DEMOS_VIEWED = 5


@dataclass(frozen=True)
class Evaluation:
    workspace: Workspace
    folder: Folder
    plan: Plan  # The plan that was asked for. The log's plan may have more policies.
    policies: Mapping[str, Entrant]  # By their checkpoints' hashes.
    trained: frozenset[str] = frozenset()  # The starts that any of them was trained on.

    @classmethod
    def planned(
        cls,
        workspace: Workspace,
        policies: Sequence[str],
        task: Task | str | None,
        rig: Rig | None = None,
        name: str | None = None,
        execution: Mapping[str, Any] | None = None,
        resume: bool = False,
        parent: Path | None = None,
        **settings: Any,
    ) -> "Evaluation":
        """`policies` are as the user names them, and so may `task` be. The default rig is the
        simulator's. `settings` are further fields of `Plan`.
        """
        found: dict[str, Entrant] = {}
        planned, workspace = [], workspace.for_arm(settings.get("simulated", True))
        named = [find_policy(each, None, workspace) for each in policies]
        task = task if isinstance(task, Task) else _task_of(task, named, workspace)
        rig = rig or load_rig("sim", workspace.root)
        for policy in named or [find_policy(None, task.name, workspace)]:
            same = found.setdefault(policy.weights, policy)
            require(
                same is policy,
                f"{same.name} and {policy.name} hold the same checkpoint. Name it once.",
            )
            chosen = policy.execution(rig.step_hz, **execution or {})
            planned.append(PlannedPolicy(weights=policy.weights, execution=chosen))
        rig = task.on(rig, settings.get("simulated", True))
        cameras = tuple(dataclasses.replace(c, device=None, topic=None) for c in rig.cameras)
        rig = dataclasses.replace(rig, cameras=cameras)  # Devices vary by machine.
        plan = Plan(task=task, rig=rig, policies=tuple(planned), **settings)
        seen = {weights: trained_scenes(p, task.name, workspace) for weights, p in found.items()}
        trained = frozenset().union(*seen.values())
        if plan.simulated:
            plan = dataclasses.replace(plan, seed=untrained_seed(plan.seed, trained))
        unsure = {w for w, p in found.items() if isinstance(p, Outside) and not p.names_its_weights}
        folder = _folder_for(plan, name, unsure, resume, parent or workspace.evaluations)
        photos = set(map(photo_scene, visible(folder.photos, "*.jpg")))
        require(
            not any(photos & seen[weights] for weights in found.keys() - _tried_in(folder)),
            f"A demo was recorded at a start of {folder.name}, so a policy that learned from it "
            "cannot be added there. Start a new evaluation, which takes a new photo.",
        )
        return cls(workspace, folder, plan, found, trained)

    def absent_server(self) -> str | None:
        """Says why no trial can begin, if a server is away. It does not say whose it is."""
        outside = (policy for policy in self.policies.values() if isinstance(policy, Outside))
        problem = next(filter(None, (policy.absence() for policy in outside)), None)
        fix = "Start it again, with the same parameters."
        return problem and f"The evaluation waits for a policy, since {problem}. {fix}"

    @contextlib.contextmanager
    def open_log(self) -> Iterator[TrialLog]:
        """Starts or resumes the evaluation, and holds its lock."""
        folder = self.folder
        with locked(folder.path):
            log = TrialLog(folder.log) if folder.log.is_file() else None
            log = log or TrialLog.create(folder.log, self.plan)
            self._amend(log)
            for weights, policy in self.policies.items():
                _describe(policy, weights, folder)
            self._recover(log)
            yield log

    def _amend(self, log: TrialLog) -> None:
        plan = log.plan.amended(self.plan, begun=bool(log.trials))
        absent = {start.policy for start in schedule.pending(log, plan)} - set(self.policies)
        require(
            not absent,
            f"With {plan.trials} trials each, {self.folder.name} has some left for policies that "
            f"are not named. Name those too, or check the number: its plan has {log.plan.trials}.",
        )
        if plan != log.plan:
            logger.warning("the plan has changed. That is logged, and the report will show it.")
            log.append(plan)

    def _recover(self, log: TrialLog) -> None:
        for path in recorder.recover(self.folder.trials):
            recorder.discard_flag(path).unlink(missing_ok=True)  # The log decides what counts.
        for trial in list(log.trials.values()):
            if not (trial.end or trial.verdicts):
                log.append(Verdict(label=trial.label, void=CUT_OFF))
                logger.warning(f"trial {trial.label} was cut off, so it is void and runs again.")
            if not self.folder.video(trial.label).is_file():
                self.save_video(trial.label, self.recorded(trial.label))

    def recorded(self, label: str) -> list[Observation]:
        """Returns the observations in a trial's recording. After a fault there may be none."""
        try:
            return Bag(self.folder.recording(label)).observations(RATE_HZ)
        except (IwrError, FileNotFoundError):
            return []

    def save_video(self, label: str, frames: Sequence[Observation]) -> None:
        """The video names no trial and no verdict, so that it can be scored again blind."""
        if not frames:
            return
        jpegs, duration_s = [s.frames[MAIN] for s in frames], frames[-1].time_s - frames[0].time_s
        write_atomically(self.folder.first_frame(label), jpegs[0])
        caption = ("Simulated: " if self.plan.simulated else "") + self.plan.task.instruction
        rate_hz = (len(frames) - 1) / duration_s if duration_s > 0 else RATE_HZ
        write_video(self.folder.video(label), jpegs, max(rate_hz, 1), caption)

    def recording_metadata(self, scene: str) -> dict[str, Any]:
        about = recorder.about_episode(self.plan.task, self.plan.rig, self.plan.simulated)
        return about | {"scene": scene} if self.plan.simulated else about

    def demos_view(self) -> View | None:
        """Returns the view at the start of the task's demos, if the workspace has any."""
        frames = []
        for path in recorder.kept_episodes(self.workspace.demos(self.plan.task.name)):
            with contextlib.suppress(IwrError):  # A damaged demo must not block an evaluation.
                if read_about(path).get("simulated") == self.plan.simulated:
                    frames.append(first_frame(path))
            if len(frames) == _DEMOS_VIEWED:
                break
        return View(frames) if frames else None

    def simulator_verdict(self, end: End, reached: int, failure: Failure) -> Verdict:
        """Converts the simulator's judgement to the task's own number of sub-goals."""
        stages = len(self.plan.task.stages)
        if end.ended_by_code == "success":
            return Verdict(label=end.label, reached=stages)
        if self.plan.task.item_is_absent and not end.forfeited:
            if end.ended_by_code == "unrecoverable":
                return Verdict(label=end.label, failure=failure, note=_TOOK_SOMETHING)
            note = f"The arm took nothing, and the trial was ended by {end.ended_by}"
            return Verdict(label=end.label, reached=stages, note=note[:MAX_NOTE_CHARACTERS])
        failure = (end.default_failure or "safety stop") if end.forfeited else failure
        is_own = end.ended_by_code in ("policy_error", "gave_up")
        note = end.ended_by[:MAX_NOTE_CHARACTERS] if is_own else ""
        reached = min(reached, stages - 1)
        return Verdict(label=end.label, reached=reached, failure=failure, note=note)


def _tried_in(folder: Folder) -> set[str]:
    trials = TrialLog(folder.log).trials.values() if folder.log.is_file() else ()
    return {trial.start.policy for trial in trials}


def _folder_for(
    plan: Plan, name: str | None, unsure: set[str], resume: bool, parent: Path
) -> Folder:
    """`unsure` are the policies whose parameters may have changed unseen since an earlier trial."""
    first = check_name("new evaluation", name or _unnamed(plan, parent).name)
    folder, flag = Folder(parent / first), as_typed("resume", True)
    if not unsure & _tried_in(folder):
        return folder
    names = (f"{first}-{number}" for number in itertools.count(2))
    latest = folder
    for folder in () if name else (Folder(parent / each) for each in names):
        if not unsure & _tried_in(folder):
            break
        latest = folder
    if resume:
        return latest
    doubt = (
        f"{latest.name} has trials of an outside policy, whose parameters may have changed since. "
        f"If they have not, go on with it by adding {flag}."
    )
    is_costly = plan.scorer == "operator" and schedule.pending(TrialLog(latest.log))
    require(not (name or is_costly), f"{doubt} Otherwise, give a new {as_typed('name')}.")
    logger.info(f"{doubt} This is a new evaluation.")
    return folder


def _unnamed(plan: Plan, parent: Path) -> Path:
    """Finds or names the plan's folder, so that the same command resumes an evaluation.

    Trials that a person scores are expensive, so a changed task or rig is logged and they go on.
    Simulated trials are cheap, so any change except to their number starts a new evaluation.
    """

    def identity(of: Plan) -> Any:
        policies = tuple(sorted(of.policies, key=lambda policy: policy.weights))
        return dataclasses.asdict(dataclasses.replace(of, policies=policies, trials=1))

    def is_alike(path: Path) -> bool:
        is_likely = Folder(path).identities().keys() == set(weights)  # A log takes longer to read.
        return is_likely and identity(TrialLog(Folder(path).log).plan) == identity(plan)

    stem, weights = plan.task.name[:70], sorted(policy.weights for policy in plan.policies)
    if plan.scorer == "operator":
        return parent / f"{stem}-{digest([weights, plan.seed, plan.simulated])[:6]}"
    return folder_for(parent, stem, digest(identity(plan))[:6], is_alike)


def _describe(policy: Entrant, weights: str, folder: Folder) -> None:
    method = policy.name
    if isinstance(policy, Outside):
        folder.add_origins({weights: Origin(text=policy.description)})
    elif (policy.path / RUN_FILE).is_file():
        method = (run := Run.read(policy.path)).recipe.method
        folder.add_trainings({weights: training_of(run)})
    folder.add_identities({weights: Identity(name=policy.name, method=method)})


def _task_of(name: str | None, found: Sequence[Entrant], workspace: Workspace) -> Task:
    """Returns the named task, or else the one that the policies were trained for.

    With neither, that is the default task if it has a run, and otherwise the newest run's.
    """
    runs = [run for run in list_runs(workspace.runs) if run.finished] if not found else []
    if runs and not name and all(run.recipe.task != DEFAULT_TASK for run in runs):
        found = [Own(runs[-1].path)]
    chosen = name or one_task(policy.task for policy in found if policy.task) or DEFAULT_TASK
    own = [policy for policy in found if isinstance(policy, Own)]
    for policy in own:
        policy.checkpoint.require_drivable()  # Then no scene would help.
    paths = [policy.path for policy in own] or [run.path for run in reversed(runs)]
    task = find_task(chosen, paths, workspace)
    require(name or (task and task.sim), f"{no_scene(chosen)} with --task.")
    return task or load_task(chosen, workspace.root)  # The latter says which tasks there are.


def conclude(folder: Folder, log: TrialLog, workspace: Workspace, report: bool = True) -> Analysis:
    """Unblinds the evaluation and writes its report. The caller must hold the folder's lock."""
    analysis = Analysis(log, folder.identities(), folder.trainings())
    seen = Unblinding(trials_left=analysis.trials_left)
    if log.plan.blind and log.unblindings[-1:] != [seen]:
        log.append(seen)
    if report:
        from iwr_core.evaluation.report.page import write_report  # matplotlib is slow to load.

        write_report(folder, analysis, workspace)
    return analysis
