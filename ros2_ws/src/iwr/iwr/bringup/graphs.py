"""The graphs, as plain data. The launch files and `iwr up` both start exactly this.

`ros2 launch` may run on another Python than the nodes, so this imports only what ROS itself has.
"""

import dataclasses
import difflib
import json
import secrets
import signal
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from iwr.discovery import discovery_variables
from iwr.settings import Settings
from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.robot.observation import MAIN

STOP_PATIENCE_S = 20.0  # The trainer saves its state before it ends.

_ALWAYS = ("task", "workspace", "network", "seed")
_MOVING = ("sim", "fast", "speed")
_PERSON = ("input", "hand", "forward", "port", "wifi")
_METHOD = ("prior", "preset", "embedding", "rule", "fraction", "steps", "name", "device")
_TRAINING = (*_METHOD, "num_demos", "corrections", "init")
_RUNNING = ("policy", "mode", "executed_steps", "step_s", "delay", "device")


@dataclass(frozen=True)
class Kind:
    nodes: tuple[str, ...]  # On a real arm, `camera` takes the place of `sim`.
    arguments: tuple[str, ...]
    finisher: str | None = None  # The node that ends the graph by finishing its work.


GRAPHS = {
    "collect": Kind(
        ("sim", "arm", "teleop", "recorder", "trainer", "console"),
        (*_ALWAYS, *_MOVING, *_PERSON, "demos", *_TRAINING),
        finisher="teleop",
    ),
    "train": Kind(("trainer",), (*_ALWAYS, *_TRAINING, "sim", "wait"), finisher="trainer"),
    "deploy": Kind(
        ("sim", "arm", "policy", "teleop", "recorder", "console"),
        (*_ALWAYS, *_MOVING, *_PERSON, *_RUNNING, "replay", "wait", "prior", "part"),
    ),
    "evaluate": Kind(
        ("sim", "arm", "policy", "evaluator", "teleop", "console"),
        (*_ALWAYS, *_MOVING, *_PERSON, *_RUNNING, "trials", "scorer", "stop_early", "name"),
        finisher="evaluator",
    ),
    "setup": Kind(
        ("sim", "arm", "teleop", "console"), (*_ALWAYS, "sim", *_PERSON, "camera", "prior")
    ),
    "park": Kind(("arm",), ("workspace", "network"), finisher="arm"),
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
        for_a_person = ["console", *["teleop"] * (self.settings.graph == "evaluate")]
        return [name for name in names if not (self.settings.fast and name in for_a_person)]

    def command(self, python: str, node: str) -> list[str]:
        words = [python, "-m", f"iwr.nodes.{node}", "--ros-args"]
        for name, value in dataclasses.asdict(self.settings).items():
            if value is not None and name in (*self.kind.arguments, "graph", "frame_id"):
                # As JSON, text is quoted, so that ROS does not read the task 01 as a number.
                text = (
                    f"{value:.17e}"
                    if isinstance(value, float)
                    else json.dumps(value, ensure_ascii=False)
                )
                words += ["-p", f"{name}:={text}"]
        return words

    @property
    def environment(self) -> dict[str, str]:
        changes = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{message}", "PYTHONUNBUFFERED": "1"}
        return changes | discovery_variables(self.settings.network)

    def failure(self, node: str, code: int) -> str | None:
        """What to say of a node that has exited by itself. None if that was its job."""
        if code == 0 and node == self.kind.finisher:
            return None
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else "failed"
        return f"The {node} node {how if code else 'ended'}, so the graph was stopped."


def _kind(name: str) -> Kind:
    if name not in GRAPHS:
        raise unknown("graph", name, GRAPHS)
    return GRAPHS[name]


def arguments_of(name: str) -> list[tuple[str, str, str]]:
    """The name, the default as it would be typed, and the description of each."""
    return [
        (
            field.name,
            "" if field.default is None else str(field.default).lower(),
            field.metadata["about"],
        )
        for field in dataclasses.fields(Settings)
        if field.name in _kind(name).arguments
    ]


def refuse_misspellings(name: str, undeclared: Iterable[str]) -> None:
    """`ros2 launch` accepts any name, so `simm:=true` would otherwise drive the real arm."""
    ours = _kind(name).arguments
    for key in sorted(set(undeclared) - set(ours)):
        # One wrong letter in a name of three leaves two thirds of it.
        if near := difflib.get_close_matches(key.lower(), ours, n=1, cutoff=0.66):
            raise IwrError(
                f"Unknown argument {key!r}. Did you mean {near[0]!r}? If it belongs to a launch "
                "file of yours, declare it there."
            )


def make_graph(name: str, arguments: Mapping[str, str]) -> Graph:
    """`arguments` are as typed. An empty value asks for the default."""
    kind = _kind(name)
    for key in arguments:
        if key not in kind.arguments:
            raise unknown(f"argument of {name}:", key, kind.arguments)
    settings = build(Settings, {k: v for k, v in arguments.items() if v != ""} | {"graph": name})
    settings.load_task()
    frame_id = "sim_" if settings.simulated else "real_"
    if settings.part == "policy":  # It takes the other machine's arm, and waits for a word there.
        settings = dataclasses.replace(settings, wait=True)
    else:
        frame_id += f"{secrets.token_hex(4)}/base_link"
    settings = dataclasses.replace(settings, sim=settings.simulated, frame_id=frame_id)
    require(
        not (settings.fast and settings.scorer == "operator"),
        "No operator can keep up with fast:=true. Leave out one of the two.",
    )
    if "arm" in kind.nodes and not settings.simulated:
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
    for camera in settings.saved_rig().cameras if settings.graph != "park" else ():
        if not (camera.device or camera.topic):
            require(
                settings.graph == "setup" and camera.name == MAIN,
                f"The camera {camera.name} has no device or topic. Give it one in the rig file.",
            )
            from iwr_core.data.webcam import find_devices  # It needs OpenCV.

            require(
                devices := find_devices(),
                "No camera is plugged in. Plug one in, or give camera:=TOPIC.",
            )
            return dataclasses.replace(settings, camera=devices[0])
    return settings
