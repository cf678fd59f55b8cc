"""What each policy was trained from, as tables and reports say it."""

import contextlib
import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from iwr_core.common.errors import IwrError
from iwr_core.common.files import digest
from iwr_core.common.progress import counted
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.folder import Details, Folder, Training
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.pipeline.runs.run import Recipe, Run, list_runs
from iwr_core.pipeline.runs.scoring import Scoring


def training_of(run: Run) -> Training:
    recipe, scoring = run.recipe, Scoring.of(run.path)
    prior = recipe.prior if recipe.retrieves else None
    preset = dataclasses.replace(recipe.preset, name="")
    settings = dataclasses.asdict(preset), recipe.learner_version
    demos, fingerprint = [demo.digest for demo in recipe.demos], prior and prior.fingerprint
    return Training(
        task=recipe.task,
        demos=len(demos),
        prior=prior.label if prior else None,
        preset=recipe.preset.name,
        steps=preset.policy.training.steps,
        recipe=digest([settings, demos, fingerprint, bool(recipe.init), recipe.vectors]),
        learner=recipe.learner.learns_from(preset.policy),
        has_base=recipe.has_base,
        leak=scoring.leak if scoring else None,
        details=_details_of(recipe, prior.fingerprint if prior else None),
    )


def _details_of(recipe: Recipe, prior: str | None) -> Details:
    policy = recipe.preset.policy
    base = policy.pretraining if recipe.has_base else None
    bare = policy.with_pretraining(policy.pretraining.capped(1)) if policy.pretraining else policy
    settings = digest([dataclasses.asdict(bare) | {"training": None}, recipe.learner_version])
    return Details(
        seed=recipe.seed,
        batch_size=policy.training.batch_size,
        base_steps=base.steps if base else 0,
        demos=digest(sorted(demo.digest for demo in recipe.demos)),
        prior=prior,
        policy=settings,
        schedule=digest(vars(policy.training)),
        start=digest([prior, settings, vars(base)]) if base else recipe.init,
    )


def trainings_in(workspace: Workspace, folders: Sequence[Folder]) -> dict[str, Training]:
    """Returns the training inputs by checkpoint hash, from the runs or else the evaluations."""
    trainings: dict[str, Training] = {}
    for folder in folders:
        trainings |= folder.trainings()
    for run in list_runs(workspace.runs):
        with contextlib.suppress(IwrError):  # The run is unfinished or damaged.
            trainings[Checkpoint.read(run.path).weights] = training_of(run)
    return trainings


def leak_note(name: str, training: Training) -> str:
    return f"The score of {name} is not that of a new task: {training.leak}."


def training_notes(rows: Iterable[tuple[str, Training]]) -> list[str]:
    """Takes the title of each row of a table, with each training that the row covers."""
    titles, leaks = defaultdict[str, dict[str, None]](dict), []
    for title, training in rows:
        if training.learner:
            titles[f"Learned from {training.learner}"][title] = None
        if training.has_base:
            base = f"Fine-tuned from a base policy of the whole prior ({training.prior})"
            titles[base][title] = None
        leaks += [leak_note(f"{title} at {training.task}", training)] * bool(training.leak)
    return [f"{what}: {'; '.join(own)}." for what, own in titles.items()] + [*dict.fromkeys(leaks)]


def _inputs_of(training: Training, own: Details) -> dict[str, tuple[str, str | None]]:
    """Returns each input's description, and the hash that tells it from one described alike."""
    base = f"a base policy that saw the whole prior for {counted(own.base_steps, 'step')}"
    start = base if training.has_base else "another run" if own.start else "scratch"
    steps = f"{counted(training.steps, 'step')} at batch size {own.batch_size}"
    return {
        "learner": (str(training.learner), None),
        "preset": (training.preset, own.policy),
        "demos": (str(training.demos), own.demos),
        "seed": (str(own.seed), None),
        "prior": (training.prior or "none", own.prior),
        "starting point": (start, own.start),
        "training": (steps, own.schedule),
    }


def what_is_shared(rows: Sequence[tuple[str, Training | None]], subject: str) -> str:
    """Says which inputs the rows share, if two recorded theirs. Pooled runs repeat a title."""
    unknown = [*{title: None for title, t in rows if not (t and t.details)}]
    known = [(r, _inputs_of(t, t.details)) for r, t in rows if t and t.details and r not in unknown]
    if len(titles := dict(known)) < 2:
        return ""
    same, sentences = [], []
    for name in known[0][1]:
        values, groups = {own[name] for _, own in known}, defaultdict[str, list[str]](list)
        uses = Counter(text for text, _ in values)
        words = {
            (text, key): text + f" (hash {key!s:.6})" * (uses[text] > 1) for text, key in values
        }
        for title in titles:
            said = {words[own[name]] for each, own in known if each == title}
            groups[_listed(sorted(said))].append(title)
        *few, (text, most) = sorted(groups.items(), key=lambda group: len(group[1]))
        if few:
            parts = [*few, (text, ["the others"] if len(most) > 1 else most)]
            each_has = "; ".join(f"{value} for {_listed(own)}" for value, own in parts)
            sentences.append(f"differ in their {name}: {each_has}.")
        else:
            same.append(f"{name} ({text})")
    sentences[:0] = [f"have the same {_listed(same)}."] * bool(same)
    apart = f", apart from {_listed(unknown)}, of which too little is recorded," * bool(unknown)
    return f"{subject}{apart} {' They '.join(sentences)}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))
