"""The process that runs a user's Python object. Its arguments are FILE, NAME and a pipe."""

import contextlib
import signal
import sys
import traceback
import types
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.parallel import die_with_parent
from iwr_core.data import pixels
from iwr_core.policy.remote import messages
from iwr_core.robot.observation import MAIN

_MODULE = "outside_policy"
_OPTIONAL = "timeout_s", "check_on_demo"


def _load(file: Path, name: str) -> Any:
    sys.argv, sys.path[:0] = [str(file)], [str(file.parent)]  # As for a script.
    sys.modules[_MODULE] = module = types.ModuleType(_MODULE)
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), file, "exec"), names := vars(module))
    require(name in names, f"it has no {name!r}")
    policy = names[name]() if isinstance(names[name], type) else names[name]
    lacking = [part for part in ("history", "reset", "predict") if not hasattr(policy, part)]
    require(not lacking, f"{name} has no {' and no '.join(lacking)}")
    return policy


def _adapter_of(policy: Any) -> dict[str, Any]:
    cameras = getattr(policy, "cameras", [MAIN])
    return {key: getattr(policy, key) for key in _OPTIONAL if hasattr(policy, key)} | {
        "cameras": [
            {"name": name, "key": messages.key_of(name), "fit": "jpeg"} for name in cameras
        ],
        "state": {"dtype": "float64"},
        "history": int(policy.history),
        "reset_key": messages.RESET,
    }


def _answer(policy: Any, request: dict[str, Any]) -> dict[str, Any]:
    if messages.wants_reset(request):
        policy.reset()
    frames, states = messages.observations_in(request, getattr(policy, "cameras", [MAIN]))
    images: list[Any] = [{name: pixels.decode(f) for name, f in seen.items()} for seen in frames]
    if not hasattr(policy, "cameras"):
        images = [seen[MAIN] for seen in images]
    actions = policy.predict(images, states, instruction=request[messages.INSTRUCTION])
    actions = np.asarray(actions.detach().cpu() if hasattr(actions, "detach") else actions)
    return {messages.ACTIONS: actions if actions.dtype.kind in "biuf" else None}


def main(file: Path, name: str, pipe: Connection) -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    try:
        policy = _load(file, name)
        pipe.send_bytes(messages.pack(_adapter_of(policy)))
        while True:
            pipe.send_bytes(messages.pack(_answer(policy, messages.unpack(pipe.recv_bytes()))))
    except (Exception, SystemExit) as error:
        own = [at for at in traceback.extract_tb(error.__traceback__) if at.filename == str(file)]
        text = " ".join(str(error).split())
        if own or not isinstance(error, IwrError):
            line = f" in line {own[-1].lineno}" if own else ""
            text = f"it raised {type(error).__name__}{line}: {text}"
        with contextlib.suppress(OSError):
            pipe.send_bytes(messages.ERROR + text.encode(errors="replace"))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], Connection(int(sys.argv[3])))
