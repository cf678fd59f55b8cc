"""Why the learner holds the arm still."""

from typing import Literal, NamedTuple

Cause = Literal["missing", "ambiguous", "view", "blocked", "failed"]

_SENTENCES: dict[Cause, str] = {
    "missing": "object {n} of the task {task} is not in view. The run's report shows it",
    "ambiguous": "two objects match object {n} of the task {task}. Take one of them away",
    "view": "the camera's view does not match the demos'. Aim it by the overlay of the first demo",
    "blocked": "the hand is not following its path. Check that nothing is in its way",
    "failed": "it has tried the task {task} several times, and failed. Look at the run's report",
}


class Doubt(NamedTuple):
    cause: Cause
    number: int = 0  # Of the object in doubt, counted from 0.

    def sentence(self, task: str) -> str:
        return _SENTENCES[self.cause].format(n=self.number + 1, task=task)
