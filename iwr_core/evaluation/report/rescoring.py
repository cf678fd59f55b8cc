"""Lets a second person score the videos blind: shuffled, and under meaningless names."""

from pathlib import Path

from iwr_core.common.errors import require
from iwr_core.common.files import Format, digest, write_atomically
from iwr_core.common.reporting.page import write_page
from iwr_core.evaluation import schedule
from iwr_core.evaluation.entries import Opinion
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.log import Trial, TrialLog

SCORES = Format("iwr-second-scores", 1)
MAX_BYTES = 1_000_000
MAX_NAME_CHARACTERS = 80


def _code(trial: Trial) -> str:
    return digest([trial.label, trial.time, trial.start.policy])[:8]


def write_pack(folder: Folder, log: TrialLog) -> Path:
    """Writes a folder that reveals no policy, order or score, and returns its page."""
    pack = folder.path / "rescoring"
    trials = [trial for trials in schedule.counted(log).values() for trial in trials.values()]
    filmed = {_code(t): t for t in sorted(trials, key=_code) if folder.video(t.label).is_file()}
    require(filmed, f"{folder.name} has no scored trial with a video. Run some trials first.")
    for code, trial in filmed.items():
        write_atomically(pack / f"{code}.mp4", folder.video(trial.label).read_bytes())
    about = {"header": SCORES.header, "codes": list(filmed)}
    write_page(pack / "index.html", "evaluation/report/rescoring.html", task=log.plan.task, **about)
    return pack / "index.html"


def read_opinions(path: Path, log: TrialLog) -> list[Opinion]:
    """Returns the scores in the file that the page saved, except those already in the log."""
    require(path.stat().st_size <= MAX_BYTES, f"{path} is too large to be scores. Check the path.")
    content, stages = SCORES.read(path), len(log.plan.task.stages)
    by, scores = " ".join(str(content.get("by") or "").split()), content.get("scores")
    again = "Save it again from the page that `iwr rescore` makes."
    require(0 < len(by) <= MAX_NAME_CHARACTERS, f"{path} does not say who scored. {again}")
    require(isinstance(scores, dict) and scores, f"{path} holds no scores. {again}")
    trials, opinions = {_code(trial): trial for trial in log.trials.values()}, []
    for code, reached in content["scores"].items():
        require(code in trials, f"{path} scores the videos of another evaluation. Name that one.")
        require(
            type(reached) is int and 0 <= reached <= stages,
            f"{path} gives {code} {reached!r} of {stages} sub-goals. {again}",
        )
        if trials[code].opinions.get(by) != reached:
            opinions.append(Opinion(label=trials[code].label, by=by, reached=reached))
    return opinions
