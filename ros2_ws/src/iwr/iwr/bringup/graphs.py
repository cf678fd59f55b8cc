"""The graphs, as plain data. The launch files and `iwr up` both start their nodes from it.

`ros2 launch` may run on another Python than the nodes, so this imports only what ROS itself has.
"""

import dataclasses
import difflib
import json
import secrets
import signal
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from iwr.bringup.discovery import discovery_variables
from iwr.bringup.settings import Settings
from iwr_core.common.errors import LAUNCH_ARGUMENTS, IwrError, require, require_known
from iwr_core.evaluation.options import TrialOptions
from iwr_core.pipeline.options import TrainingOptions
from iwr_core.robot.observation import MAIN
from iwr_core.robot.wire import namespace_of

STOP_PATIENCE_S = 20.0  # The trainer saves its state before it ends.

_ALWAYS = ("task", "workspace", "network", "namespace", "seed")
_MOVING = ("sim", "fast", "speed")
_TELEOP = ("input", "hand", "forward", "port", "wifi")
_TRAINING = ("prior", *TrainingOptions.launch_names())
_RUNNING = ("policy", "mode", "executed_steps", "step_s", "delay", "device")


@dataclass(frozen=True)
class Kind:
    """A graph's entry in GRAPHS."""

    nodes: tuple[str, ...]  # On a real arm, `camera` takes the place of `sim`.
    arguments: tuple[str, ...]  # The launch arguments, from the fields of Settings.
    behaviour: Mapping[str, bool | str]  # ROS parameters, from the behaviours in Settings.
    finisher: str | None = None  # The node that ends the graph by finishing its work.


GRAPHS = {
    "collect": Kind(
        ("sim", "arm", "teleop", "recorder", "trainer", "console"),
        (*_ALWAYS, *_MOVING, *_TELEOP, "demos", *_TRAINING),
        {"console_view": "collect", "scripted_operator": True, "offer_proposals": True},
        finisher="teleop",
    ),
    "train": Kind(
        ("trainer",), (*_ALWAYS, *_TRAINING, "sim", "wait"), {"train_and_exit": True}, "trainer"
    ),
    "deploy": Kind(
        ("sim", "arm", "policy", "teleop", "recorder", "console"),
        (*_ALWAYS, *_MOVING, *_TELEOP, *_RUNNING, "replay", "wait", "prior", "part"),
        {
            "console_view": "deploy",
            "standalone_policy": True,
            "rollout_buttons": True,
            "record_rollouts": True,
        },
    ),
    "evaluate": Kind(
        ("sim", "arm", "policy", "evaluator", "teleop", "console"),
        (*_ALWAYS, *_MOVING, *_TELEOP, *_RUNNING, *TrialOptions.launch_names(), "scorer", "name"),
        {"console_view": "evaluate", "compare_policies": True, "scoring_buttons": True},
        finisher="evaluator",
    ),
    "setup": Kind(
        ("sim", "arm", "teleop", "console"),
        (*_ALWAYS, "sim", *_TELEOP, "camera", "prior"),
        {"console_view": "setup", "rig_optional": True, "edit_rig": True, "camera_optional": True},
    ),
    "park": Kind(
        ("arm",),
        ("workspace", "network", "namespace"),
        {"rig_optional": True, "park_and_exit": True},
        "arm",
    ),
}


@dataclass(frozen=True)
class Graph:
    kind: Kind
    settings: Settings

    @property
    def nodes(self) -> list[str]:
        names = [
            node if node != "sim" or self.settings.simulated else "camera"
            for node in self.kind.nodes
        ]
        if part := self.settings.part:
            names = [name for name in names if (name == "policy") == (part == "policy")]
        interactive = ["console", *["teleop"] * self.settings.scoring_buttons]
        return [name for name in names if not (self.settings.fast and name in interactive)]

    def command(self, python: str, node: str) -> list[str]:
        words = [python, "-m", f"iwr.nodes.{node}", "--ros-args"]
        words += ["-r", f"__ns:={namespace_of(self.settings.namespace)}"]
        for name in dict.fromkeys((*self.kind.arguments, *self.kind.behaviour, "frame_id")):
            if isinstance(value := getattr(self.settings, name), float):
                words += ["-p", f"{name}:={value:.17e}"]
            elif value is not None:  # JSON quotes text, so ROS does not read task 01 as a number.
                words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words

    @property
    def environment(self) -> dict[str, str]:
        changes = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{message}", "PYTHONUNBUFFERED": "1"}
        changes[LAUNCH_ARGUMENTS] = " ".join(self.kind.arguments)
        return changes | discovery_variables(self.settings.network)

    def failure(self, node: str, code: int) -> str | None:
        """The error for a node that has exited by itself, or None if it finished the graph."""
        if code == 0 and node == self.kind.finisher:
            return None
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else "failed"
        return f"The {node} node {how if code else 'ended'}, so the graph was stopped."


def _kind(name: str) -> Kind:
    require_known("graph", name, GRAPHS)
    return GRAPHS[name]


def arguments_of(name: str) -> list[tuple[str, str, str]]:
    """Each launch argument's name, its default as it would be typed, and its description."""
    return [
        (key, str(default).lower() if isinstance(default, bool) else str(default), about)
        for key, default, about in Settings.parameters(dict.fromkeys(_kind(name).arguments))
    ]


def refuse_misspellings(name: str, undeclared: Iterable[str]) -> None:
    """`ros2 launch` accepts any name, so `simm:=true` would otherwise drive the real arm."""
    ours = [key for key, _, _ in arguments_of(name)]
    for key in sorted(set(undeclared) - set(ours)):
        # The cutoff still catches one wrong letter in a name of three letters.
        if near := difflib.get_close_matches(key.lower(), ours, n=1, cutoff=0.66):
            raise IwrError(
                f"Unknown argument {key!r}. Did you mean {near[0]!r}? If it belongs to a launch "
                "file of yours, declare it there."
            )


def make_graph(name: str, arguments: Mapping[str, str]) -> Graph:
    """Checks launch arguments, given as the user typed them, and returns the graph to start."""
    kind, known = _kind(name), [key for key, _, _ in arguments_of(name)]
    for key in arguments:
        require_known(f"argument of {name}:", key, known)
    settings = Settings.from_arguments({**arguments, **kind.behaviour})
    settings.load_task()
    namespace_of(settings.namespace)
    frame_id = "sim_" if settings.simulated else "real_"
    if settings.part == "policy":  # It accepts the other machine's arm, and is started from there.
        settings = dataclasses.replace(settings, wait=True)
    else:
        frame_id += f"{secrets.token_hex(4)}/base_link"
    settings = dataclasses.replace(settings, sim=settings.simulated, frame_id=frame_id)
    require(
        not (settings.fast and settings.scorer == "operator"),
        "No operator can keep up with fast:=true. Leave out one of the two.",
    )
    if "sim" in kind.nodes and not settings.simulated:
        settings = _for_hardware(settings)
    if "arm" in kind.nodes:
        settings.load_rig()
    return Graph(kind, settings)


def _for_hardware(settings: Settings) -> Settings:
    require(not settings.fast, "fast:=true is for the simulator. Add sim:=true, or leave it out.")
    require(not settings.demos, "The scripted operator never drives a real arm. Add sim:=true.")
    require(
        settings.scorer != "simulator",
        "The simulator cannot score a real arm. Add sim:=true, or leave out scorer:=simulator.",
    )
    for camera in settings.saved_rig().cameras:
        if not (camera.device or camera.topic):
            require(
                settings.edit_rig and camera.name == MAIN,
                f"The camera {camera.name} has no device or topic. Give it one in the rig file.",
            )
            from iwr_core.data.recording.webcam import find_devices  # It needs OpenCV.

            require(
                devices := find_devices(),
                "No camera is plugged in. Plug one in, or give camera:=TOPIC. To rehearse in the "
                "simulator, add sim:=true.",
            )
            return dataclasses.replace(settings, camera=devices[0])
    return settings
