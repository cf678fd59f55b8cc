"""Progress of long work: a bar on a terminal, and a line every few seconds anywhere else."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

from iwr_core.common.errors import logger
from iwr_core.common.events import Event, Message, Output, Progress, record_event

LINE_PERIOD_S = 10.0  # A job lowers this, so that the console's progress bar moves smoothly.


def _handler(emit: Callable[[logging.LogRecord], None], level: int) -> logging.Handler:
    handler = logging.Handler(level)
    handler.emit = emit  # type: ignore[method-assign, assignment]
    return handler


def log_to(emit: Callable[[logging.LogRecord], None], level: int = logging.INFO) -> None:
    """Passes on IWR's own notes and warnings, and leaves other libraries' logging as it is."""
    logger.handlers[:] = [_handler(emit, level)]
    logger.setLevel(level)


def log_to_stderr(level: int = logging.INFO) -> None:
    def emit(record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        message = Message("warning" if warning else "note", record.getMessage())
        print(describe(message), file=sys.stderr, flush=True)
        record_event(getattr(record, "event", message))

    log_to(emit, level)


def describe(event: Event) -> str:
    """The line that a terminal shows for an event."""
    match event:
        case Progress(title, fraction, left_s, note):
            return f"{title}: {fraction:.0%}, {duration(left_s)} left{note and ', '}{note}"
        case Output(kind, path):
            return f"{kind:11}{path}"
    return f"Warning: {event.text}" if event.code == "warning" else event.text


def print_result(event: Event) -> None:
    print(describe(event))
    record_event(event)


@contextlib.contextmanager
def warnings_heard() -> Iterator[list[str]]:
    """Yields a list that collects IWR's warnings, so that a report can repeat them."""
    heard: list[str] = []
    logger.addHandler(handler := _handler(lambda r: heard.append(r.getMessage()), logging.WARNING))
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
    """Yields `advance(count=1, note="")`. It shows nothing unless IWR logs at INFO level."""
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
            left_s = (now_s - started_s) / (done - first) * (total - done)
            event = Progress(title, done / total, left_s, note)
            logger.info(describe(event), extra={"event": event})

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
