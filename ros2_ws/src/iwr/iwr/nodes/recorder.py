"""The recorder node writes each demo and each rollout as an MCAP bag of the graph's messages."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from iwr.ros.bag_writer import BagWriter
from iwr.ros.clients import ArmClient
from iwr.ros.node import IwrNode, run_node
from iwr.ros.watchdog import send_heartbeats
from iwr_core.common.errors import IwrError, explain, require
from iwr_core.common.files import locked
from iwr_core.data.recording import recorder
from iwr_core.data.recording.review import check_same_frame_size, check_same_rig
from iwr_core.learners.learner import failure_of
from iwr_core.learners.table import learners


class RecorderNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        send_heartbeats(self)
        settings = self.settings
        self._task, rig = settings.load_task(), settings.load_rig()
        self._about = recorder.about_episode(self._task, rig, settings.simulated)
        self._records_rollouts = settings.record_rollouts
        folder_of = settings.folder.rollouts if self._records_rollouts else settings.folder.demos
        self._folder = folder_of(self._task.name)
        self._lock = contextlib.ExitStack()
        self._lock.enter_context(locked(self._folder))
        if not self._records_rollouts:
            check_same_rig(self._folder, rig)
        self._recover()
        learners()  # They load now, since a pause later would look like a stall.
        self._writer = BagWriter(self, rig)
        self._correcting, self._rollout = False, 0
        self._resets, self._arm, self._grip = 0, ArmClient(self), rig.grip(settings.simulated)
        self._left_out: Path | None = None  # The last demo, if it seems to have failed.
        self._has_succeeded = False  # Only a simulator can tell.
        self._publish_status = self.status_publisher("recorder/status")
        self._report()
        if settings.simulated:  # With the scene's name, a replay can rebuild the scene.
            self.on_status("sim/progress", self._on_scene)
        if self._records_rollouts:
            self.on_status("policy/status", self._on_policy)
        else:
            self.serve("start", self._start_on_request)
        self.serve("keep", self._keep)
        self.serve("discard", self._discard)
        self.create_timer(0.5, self._watch_the_disk)
        self._connecting = self.create_timer(0.1, self._watch_the_topics)

    def _recover(self) -> None:
        try:
            for path in recorder.recover(self._folder):
                self.warn(f"recovered {path} after a crash. It is discarded until you restore it.")
        except OSError as error:
            self.warn(f"an episode that a crash cut off waits to be recovered. {explain(error)}")

    def _on_scene(self, status: dict[str, Any]) -> None:
        self._about.update(scene=status["scene"])
        self._has_succeeded = status["success"]
        was_reset, self._resets = status["resets"] != self._resets, status["resets"]
        if was_reset and status["time_s"] > self._writer.first_grip_s:
            with self._warning_of_errors():
                self._set_aside("the scene was reset while it was recorded")

    def _on_policy(self, status: dict[str, Any]) -> None:
        """Records every rollout. If the operator takes over, it continues as a correction."""
        with self._warning_of_errors():
            if status["state"] == "running" and status["rollout"] != self._rollout:
                self._rollout = status["rollout"]
                problem = ""
                if self._writer.recording is not None:
                    problem = self._set_aside("the policy was run again before it was kept")
                self._start(rollout={key: status[key] for key in ("run", "execution")})
                self._report(problem)
            elif status["state"] == "idle" and self._writer.recording and not self._correcting:
                self._correcting = status["ended_by_code"] == "take_over"
                if not self._correcting:
                    self._finish(None)
                self._report()

    def _report(self, problem: str = "") -> None:
        self._publish_status(
            recording=self._writer.recording is not None,
            correcting=self._correcting,
            left_out=self._left_out is not None,
            connected=self._writer.has_heard(0),
            kept=len(recorder.kept_episodes(self._folder)),
            problem=problem,
        )

    def _start_on_request(self) -> str:
        require(
            self._writer.has_heard(0),
            "The recorder has not heard from the arm and every camera yet. Try again in a moment.",
        )
        require(self._arm.status.mode != "stopped", "The arm is stopped. Resume it first.")
        if frame := self._writer.frame():
            check_same_frame_size(self._folder, frame)
        # On a real arm, a demo is taken to start as the proposal on show does.
        proposed = [] if self.settings.simulated else self.settings.proposed_scenes()
        return self._start(**({"scene": proposed[0]} if proposed else {}))

    def _start(self, **more: Any) -> str:
        require(
            self._writer.recording is None,
            "An episode is being recorded. Keep or discard it first.",
        )
        self._writer.recording = recorder.Recording(self._folder, self._about | more)
        self._left_out = None
        self._report()
        return f"Recording {self._writer.recording.path.name}"

    def _finish(self, discarded_because: str | None) -> Path:
        recording, self._writer.recording, self._correcting = self._writer.recording, None, False
        if recording is None:
            raise IwrError("No episode is being recorded.")
        try:
            return recording.finish(discarded_because)
        finally:
            self._report()

    def _save(self, discarded_because: str | None) -> Path:
        """Finishes the episode, and moves it to the corrections folder if it is a correction."""
        if not self._correcting:
            return self._finish(discarded_because)
        corrections = self.settings.folder.corrections(self._task.name)
        return recorder.move_episode(self._finish(None), corrections, discarded_because)

    def _set_aside(self, because: str) -> str:
        """Ends an episode that nobody has kept or discarded. Returns a warning, if one is due."""
        if self._records_rollouts and not self._correcting:
            self._finish(None)
            return ""
        kind = "correction" if self._correcting else "demo"
        problem = f"The {kind} {self._save(because)} is discarded until you restore it: {because}."
        self.warn(problem)
        self._report(problem)
        return problem

    def _keep(self) -> str:
        require(
            self._correcting or not self._records_rollouts,
            "There is no correction. Take over while the policy runs, by the grip or a key.",
        )
        path, self._left_out = self._left_out, None
        if path:  # A second Keep insists.
            recorder.set_discarded(path, None)
        else:
            path = self._save(None)
            self._leave_out_if_failed(path)
        self.say(text := f"Kept {path}")
        self._report()
        return text

    def _leave_out_if_failed(self, path: Path) -> None:
        in_doubt = not (self._records_rollouts or self._has_succeeded)
        if in_doubt and (failure := failure_of(path, self._grip)):
            recorder.set_discarded(path, f"left out, as {failure}")
            self._left_out = path
            self._report()
            text = f"Demo {path.stem} is left out, as {failure}. If it is good, keep it anyway."
            self.say(text)
            raise IwrError(text)

    def _discard(self) -> str:
        self.say(text := f"Discarded {self._save('discarded by the operator')}")
        return text

    @contextlib.contextmanager
    def _warning_of_errors(self) -> Iterator[None]:
        try:
            yield
        except (IwrError, OSError) as error:
            self.warn(explain(error))
            self._report(explain(error))

    def _watch_the_topics(self) -> None:
        """Reports when the arm and cameras are first heard, which can be seconds after startup."""
        if self._writer.has_heard(0):
            self._connecting.cancel()
            self._report()

    def _watch_the_disk(self) -> None:
        if self._writer.recording is not None and self._writer.recording.error is not None:
            with self._warning_of_errors():
                self._finish(None)

    def close(self) -> None:
        if self._writer.recording is not None:
            with self._warning_of_errors():
                self._set_aside("the graph stopped before it was kept")
        self._lock.close()


def main() -> None:
    run_node("recorder", RecorderNode)


if __name__ == "__main__":
    main()
