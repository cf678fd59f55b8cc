"""Turns a graph into a launch description for `ros2 launch`."""

import atexit
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from launch import Action, Event, EventHandler, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.events.process import ProcessExited

from iwr.bringup.graphs import STOP_PATIENCE_S, Graph, arguments_of, make_graph, refuse_misspellings
from iwr_core.common.errors import IwrError, require
from iwr_core.common.events import EVENTS_FILE, Message, read_events

_HAS_TORCH = "import importlib.util as u; raise SystemExit(u.find_spec('torch') is None)"


class _NodeFailed(Event):
    name = "iwr.NodeFailed"

    def __init__(self, failure: str) -> None:
        self.failure = failure


def describe(name: str) -> LaunchDescription:
    arguments = arguments_of(name)

    def start(context: LaunchContext) -> list[Action]:
        given = context.launch_configurations
        undeclared = given.keys() - _declared(context) - {key for key, _, _ in arguments}
        refuse_misspellings(name, undeclared)
        graph = make_graph(name, {key: given[key] for key, _, _ in arguments})
        python = _nodes_python()
        typed = {word.partition(":=")[0] for word in context.argv}
        return [
            *(LogInfo(msg=f"Warning: {name} ignores {key}:=") for key in undeclared & typed),
            *(_run(graph, node, python) for node in graph.nodes),
        ]

    declared = [
        DeclareLaunchArgument(key, default_value=default, description=about)
        for key, default, about in arguments
    ]
    on_failure = EventHandler(
        matcher=lambda event: isinstance(event, _NodeFailed),
        entities=[OpaqueFunction(function=_fail)],
    )
    return LaunchDescription(
        [*declared, RegisterEventHandler(on_failure), OpaqueFunction(function=start)]
    )


def _declared(context: LaunchContext) -> set[str]:
    """The arguments of every launch file in this launch, since they all share one set of names."""
    whole = getattr(context.locals.event, "launch_description", None)
    if whole is None:  # An event handler included us, so the other files are out of reach.
        typed = {word.partition(":=")[0] for word in context.argv}
        return context.launch_configurations.keys() - typed
    return {argument.name for argument in whole.get_launch_arguments()}


def _run(graph: Graph, node: str, python: str) -> Action:
    events = tempfile.NamedTemporaryFile(prefix="iwr-")  # noqa: SIM115 (It is deleted at exit.)

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if not (failure := graph.failure(node, event.returncode)):
            return [Shutdown(reason=f"the {node} node has finished")]
        lines = [failure]
        match read_events(Path(events.name)):
            case [*_, Message(code, text)]:
                lines.append(text if code == "crash" else f"iwr {node}: {text}")
        # Launch prints several lines for each process that it stops, so the cause is printed last.
        atexit.register(print, "", *lines, sep="\n", file=sys.stderr)
        return [EmitEvent(event=_NodeFailed(failure))]

    return ExecuteProcess(
        cmd=graph.command(python, node),
        name=node,
        additional_env=graph.environment | {EVENTS_FILE: events.name},
        output="screen",
        output_format="{line}",
        sigterm_timeout=str(STOP_PATIENCE_S),
        on_exit=on_exit,
    )


def _fail(context: LaunchContext) -> None:
    """Only an exception makes `ros2 launch` stop everything and then exit with an error."""
    raise IwrError(context.locals.event.failure)


def _nodes_python() -> str:
    """The active environment's Python. `ros2` itself runs on the system's, which has no torch."""
    python = shutil.which("python3") or "python3"
    require(
        subprocess.run([python, "-c", _HAS_TORCH], check=False).returncode == 0,
        f"{python} lacks IWR's dependencies. In IWR's folder, run: source .venv/bin/activate",
    )
    return python
