"""Progress of long work: a bar on a terminal, and a line every few seconds anywhere else."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

LINE_PERIOD_S = 10.0  # Whoever reads the lines as they come may lower it.


def log_to_stderr(level: int = logging.INFO) -> None:
    """Shows IWR's own notes and warnings, and leaves other libraries' logging as it is."""
    logger = logging.getLogger("iwr_core")
    logger.handlers[:] = [_Stderr()]
    logger.setLevel(level)


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


@contextlib.contextmanager
def warnings_heard() -> Iterator[list[str]]:
    """Yields a list that gains each of IWR's warnings, for a report to repeat."""
    heard: list[str] = []
    handler, logger = logging.Handler(logging.WARNING), logging.getLogger("iwr_core")
    handler.emit = lambda record: heard.append(record.getMessage())  # type: ignore[method-assign]
    logger.addHandler(handler)
    try:
        yield heard
    finally:
        logger.removeHandler(handler)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@contextlib.contextmanager
def progress(title: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yields `advance(count=1, note="")`. It shows nothing unless IWR's notes are shown."""
    logger = logging.getLogger(__name__)
    if sys.stderr.isatty() and logger.isEnabledFor(logging.INFO):
        with _bar(title, total, done) as advance_bar:
            yield advance_bar
        return
    first, started_s = done, time.monotonic()
    shown_s = started_s - LINE_PERIOD_S * 0.7  # The first line, with the time left, comes sooner.

    def advance(count: int = 1, note: str = "") -> None:
        nonlocal done, shown_s
        done, now_s = done + count, time.monotonic()
        if now_s - shown_s >= LINE_PERIOD_S and first < done < total:
            shown_s = now_s
            left = duration((now_s - started_s) / (done - first) * (total - done))
            logger.info(f"{title}: {done / total:.0%}, {left} left{note and ', '}{note}")

    yield advance
    if (elapsed_s := time.monotonic() - started_s) >= 2:
        logger.info(f"{title}: done in {duration(elapsed_s)}")


@contextlib.contextmanager
def _bar(title: str, total: int, done: int) -> Iterator[Callable[..., None]]:
    import rich.progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        bars.TextColumn("{task.fields[note]}", markup=False),
    )
    with bars.Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as bar:
        task = bar.add_task(title, total=total, completed=done, note="")
        yield lambda count=1, note="": bar.update(task, advance=count, note=note)
