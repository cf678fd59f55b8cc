"""How IWR tells the user of a problem: the exception that they can fix, and the logger."""

import difflib
import errno
import logging
import os
import sys
from collections.abc import Callable, Collection, Iterable
from typing import Literal

from iwr_core.common.events import Message, record_event

LAUNCH_ARGUMENTS = "IWR_LAUNCH_ARGUMENTS"  # A graph lists its arguments in this variable.
logger = logging.getLogger("iwr_core")  # The ROS package uses it too, so one handler hears both.


class IwrError(ValueError):
    """An error that the user can fix. The message names the cause and the fix."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise IwrError(message)


def unknown(kind: str, name: str, choices: Iterable[str]) -> IwrError:
    """The error for a name that is not among `choices`, with the nearest one if any is near."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(names)}." if names else "There are none yet."
    return IwrError(f"Unknown {kind} {name!r}.{hint} {listing}")


def require_known(kind: str, name: str, choices: Collection[str]) -> None:
    if name not in choices:
        raise unknown(kind, name, choices)


def flag_of(option: str) -> str:
    return "--" + option.replace("_", "-")


def as_typed(option: str, value: object = "") -> str:
    """An option as the reader would type it: --rule none, or `rule:=none` in a graph."""
    if option in os.getenv(LAUNCH_ARGUMENTS, "").split():
        return f"`{option}:={'true' if value is True else value}`"
    return f"{flag_of(option)} {'' if value is True else value}".rstrip()


def how_to_resume() -> str:
    action = "Start it again" if os.getenv(LAUNCH_ARGUMENTS) else "Run the same command"
    return f"{action} to resume."


def explain(error: IwrError | OSError) -> str:
    if isinstance(error, IwrError):
        return str(error)
    where = f": {error.filename}" if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full{where}. Free some space, then {how_to_resume().lower()}"
    return f"{error.strerror or error}{where}. Check the path and its permissions."


def report_error(program: str, code: Literal["error", "interrupted"], text: str) -> None:
    print(f"{program}: {text}", file=sys.stderr)
    record_event(Message(code, text))


def exit_code_of(program: str, main: Callable[[], int | None]) -> int:
    """Runs `main`, and turns any error that a user can cause into a line on standard error."""
    try:
        return main() or 0
    except BrokenPipeError:  # As in `iwr runs | head`. The flush at exit must not raise it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (IwrError, OSError) as error:
        report_error(program, "error", explain(error))
        return 1
    except KeyboardInterrupt:
        report_error(program, "interrupted", f"interrupted. {how_to_resume()}")
        return 130
