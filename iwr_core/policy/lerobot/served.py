"""A LeRobot checkpoint, as `iwr serve` offers it."""

import contextlib
import io
import json
import multiprocessing
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import digest, file_digest, read_json, visible
from iwr_core.data.pixels import STORED_PX
from iwr_core.policy.lerobot.environment import PREDICT_SCRIPT, REAL, SIMULATED, LeRobot
from iwr_core.policy.remote import messages
from iwr_core.policy.remote.adapter import Adapter, CameraInput, StateInput
from iwr_core.policy.remote.server import Answer
from iwr_core.robot.arms import DEFAULT_ARM
from iwr_core.robot.execution import Execution

_STATE, _IMAGES, _TASK = "observation.state", "observation.images.", "task"
_WITHIN = ".", "pretrained_model", "checkpoints/last/pretrained_model"


def checkpoint_folder(path: Path) -> Path | None:
    """Finds a checkpoint from its own folder, or from the output of its training."""
    folders = (above / within for above in (path, path / "training") for within in _WITHIN)
    return next((folder for folder in folders if (folder / "config.json").is_file()), None)


class ServedCheckpoint:
    def __init__(self, name: str, folder: Path, pipe: Connection) -> None:
        self._pipe, self._last_rollout = pipe, object()
        # It is hashed while it loads, before a training that is under way can replace it.
        files = [path for path in visible(folder) if path.is_file()]
        weights = digest(list(map(file_digest, files)))
        try:
            about = self._exchange(None)
        except IwrError as error:
            raise IwrError(f"{folder} cannot be loaded. {error}") from None
        trained = folder / "train_config.json"
        training = read_json(trained) if trained.is_file() else {}
        # A fine-tuned policy has its base's names for cameras, and may lack some of them.
        renamed, self._history = training.get("rename_map") or {}, about["history"]
        self._keys = [*renamed, _STATE] if renamed else list(about["inputs"])
        self.greeting = {"run": name, "lerobot": about["type"], "checkpoint": weights}
        owner, _, task = str(training.get("dataset", {}).get("repo_id")).partition("/")
        owner, _, arm = owner.partition(".")
        if owner in (REAL, SIMULATED):
            adapter = self._adapter(about["horizon"], owner == SIMULATED, arm or DEFAULT_ARM)
            self.greeting |= {"task": task, "iwr_adapter": adapter.settings}

    def _adapter(self, horizon: int, simulated: bool, arm: str) -> Adapter:
        size: dict[str, Any] = {"width_px": STORED_PX, "height_px": STORED_PX}
        return Adapter(
            cameras=tuple(
                CameraInput(name=key.removeprefix(_IMAGES), key=key, **size)
                for key in self._keys
                if key.startswith(_IMAGES)
            ),
            state=StateInput(key=_STATE),
            history=self._history,
            instruction_key=_TASK,
            reset_key=messages.RESET,
            horizon=horizon,
            execution=Execution(executed_steps=min(3, horizon)),
            simulated=simulated,
            arm=arm,
        )

    def _exchange(self, request: bytes | None) -> Any:
        try:
            if request:
                self._pipe.send_bytes(request)
            reply = json.loads(self._pipe.recv_bytes())
        except (EOFError, OSError):
            raise IwrError("LeRobot's process has ended. Its own output says why.") from None
        require(not isinstance(reply, str), f"LeRobot raised {reply}")
        return reply

    def _arrays(self, request: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
        """Gives each input an axis for time. If there are too few steps, the oldest is repeated."""
        for key in self._keys:
            require(key in request, f"The request has no {key}. Add that.")
            is_image = "image" in key  # As LeRobot decides it.
            values = np.array(request[key], np.uint8 if is_image else np.float32)
            values = values[None] if values.ndim == (3 if is_image else 1) else values
            yield key, values[np.arange(len(values) - self._history, len(values)).clip(min=0)]

    def rollout(self) -> Answer:
        """There is one policy, so it starts afresh whenever another connection has used it."""

        def answer(request: dict[str, Any]) -> dict[str, Any]:
            reset = messages.wants_reset(request) or self._last_rollout is not answer
            task = str(request.get(_TASK, request.get(messages.INSTRUCTION, "")))
            arrays: dict[str, Any] = dict(self._arrays(request))
            np.savez(archive := io.BytesIO(), reset=reset, task=task, **arrays)
            self._last_rollout = answer
            return {messages.ACTIONS: np.array(self._exchange(archive.getvalue()))}

        return answer


@contextlib.contextmanager
def served_checkpoint(path: Path, python: Path, device: str | None) -> Iterator[ServedCheckpoint]:
    if (found := checkpoint_folder(path.expanduser())) is None:
        raise IwrError(f"{path} holds no LeRobot checkpoint. Give the folder with its config.json.")
    lerobot, folder, (ours, theirs) = LeRobot(python), found.resolve(), multiprocessing.Pipe()
    with theirs:
        words = PREDICT_SCRIPT, folder, device or "", theirs.fileno()
        # In a session of its own, Ctrl-C reaches it only through us, and prints no traceback.
        process = lerobot.start(
            words, stdout=sys.__stderr__, pass_fds=[theirs.fileno()], start_new_session=True
        )
    with ours, process:
        try:
            yield ServedCheckpoint(path.resolve().name, folder, ours)
        finally:
            process.kill()
