"""A node in each file. Each starts as `python -m iwr.nodes.NAME`."""

import signal
import sys
from typing import Any

from iwr_core.common.events import Message, record_event
from iwr_core.common.parallel import collect_garbage_less


def _report_crash(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
    sys.__excepthook__(kind, error, traceback)
    record_event(Message("crash", f"{kind.__name__}: {error}"))


if sys.argv[0] == "-m":  # A node is starting. Until `run_node`, Ctrl-C ends it with no traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.excepthook = _report_crash
    collect_garbage_less()
