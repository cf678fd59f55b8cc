"""The four graphs, as plain data. The launch files and `iwr up` both start exactly this.

`ros2 launch` may run on another Python than the nodes, so this imports only what ROS itself has.
"""

import dataclasses
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass

from iwr.settings import Settings
from iwr_core.common.config import build
from iwr_core.common.errors import require, unknown

_ALWAYS = ("task", "workspace", "network", "seed")
_MOVING = ("sim", "fast")
_TRAINING = ("prior", "preset", "embedding", "rule", "fraction", "num_demos", "steps", "name")
_RUNNING = ("policy", "delay", "device")


@dataclass(frozen=True)
class Kind:
    nodes: tuple[str, ...]
    arguments: tuple[str, ...]
    finisher: str | None  # The node that ends the graph by finishing its work.


GRAPHS = {
    "collect": Kind(
        ("sim", "arm", "teleop", "recorder", "trainer"),
        (*_ALWAYS, *_MOVING, "demos", *_TRAINING, "device"),
        finisher="teleop",
    ),
    "train": Kind(("trainer",), (*_ALWAYS, *_TRAINING, "device", "sim", "wait"), "trainer"),
    "deploy": Kind(("sim", "arm", "policy"), (*_ALWAYS, *_MOVING, *_RUNNING, "wait"), None),
    "evaluate": Kind(
        ("sim", "arm", "policy", "evaluator"),
        (*_ALWAYS, *_MOVING, *_RUNNING, "trials"),
        "evaluator",
    ),
}


@dataclass(frozen=True)
class Graph:
    kind: Kind
    settings: Settings

    def command(self, python: str, node: str) -> list[str]:
        words = [python, "-m", f"iwr.nodes.{node}", "--ros-args"]
        for name, value in dataclasses.asdict(self.settings).items():
            if value is not None and name in (*self.kind.arguments, "graph"):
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
        return changes if self.settings.network else changes | this_machine_only()


def this_machine_only() -> dict[str, str]:
    changes = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    return changes | {"ROS_LOCALHOST_ONLY": "1"} if os.getenv("ROS_DISTRO") == "humble" else changes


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


def make_graph(name: str, arguments: Mapping[str, str]) -> Graph:
    """`arguments` are as typed. An empty value asks for the default."""
    kind = _kind(name)
    for key in arguments:
        if key not in kind.arguments:
            raise unknown(f"argument of {name}:", key, kind.arguments)
    settings = build(Settings, {k: v for k, v in arguments.items() if v != ""} | {"graph": name})
    settings.load_task()
    if "arm" in kind.nodes:
        require(
            settings.simulated,
            "This version of IWR drives only the simulated arm. Add sim:=true.",
        )
        settings.load_rig()
    return Graph(kind, dataclasses.replace(settings, sim=settings.simulated))
