"""Checks --exclude before an import, since a mistyped text would leak its task into the prior."""

import difflib
from collections.abc import Sequence

from iwr_core.common.errors import IwrError
from iwr_core.common.progress import progress
from iwr_core.data.importing.job import Job
from iwr_core.data.source import Skipped, is_excluded, words_of


def require_matches(jobs: Sequence[Job], exclude: Sequence[str]) -> None:
    """Reads episodes, without their frames, until each text has matched one."""
    left, words = list(exclude), set[str]()
    parts = [(job, part) for job in jobs for part in job.parts]
    parts.sort(key=lambda pair: not is_excluded(exclude, pair[1].name))  # The likeliest first.
    with progress("Checking --exclude", len(parts)) as advance:
        for job, part in parts:
            for result in job.source.read(part, job.match):
                instruction = "" if isinstance(result, Skipped) else result.instruction
                about = job.name_of(result), instruction
                words.update(words_of(" ".join(about)).split())
                left = [text for text in left if not is_excluded([text], *about)]
                if not left:
                    return
            advance(1)
    if not words:
        return  # The import says why it has no episode.
    near = " ".join(
        [*difflib.get_close_matches(w, words, 1), w][0] for w in words_of(left[0]).split()
    )
    hint = f" Did you mean {near!r}?" if near != words_of(left[0]) else ""
    among = f" that matches {jobs[0].match!r}" if jobs[0].match else ""
    raise IwrError(
        f"No episode{among} has {left[0]!r} in its instruction or its path, so --exclude would not "
        f"hold it out.{hint} `iwr info` lists the instructions."
    )
