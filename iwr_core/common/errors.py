"""The one error that users see, and how it reaches them."""

import difflib
import errno
import os
import sys
from collections.abc import Callable, Iterable


class IwrError(ValueError):
    """Something that the user can mend. The message names the cause and the cure."""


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


def explain(error: IwrError | OSError) -> str:
    if isinstance(error, IwrError):
        return str(error)
    where = f": {error.filename}" if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full{where}. Free some space, then run the same command to resume."
    return f"{error.strerror or error}{where}. Check the path and its permissions."


def exit_code_of(program: str, main: Callable[[], int | None]) -> int:
    """Runs `main`, and turns what a user can cause into a line on standard error."""
    try:
        return main() or 0
    except BrokenPipeError:  # As in `iwr runs | head`. The flush at exit must not raise it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (IwrError, OSError) as error:
        print(f"{program}: {explain(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{program}: interrupted. Run the same command to resume.", file=sys.stderr)
        return 130
