"""A graph as a description for `ros2 launch`."""

import atexit
import shutil
import subprocess
import sys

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
from launch.event_handlers import OnProcessIO
from launch.events.process import ProcessExited, ProcessIO

from iwr.graphs import STOP_PATIENCE_S, Graph, arguments_of, make_graph, refuse_misspellings
from iwr_core.common.errors import IwrError, require

_HAS_TORCH = "import importlib.util as u; raise SystemExit(u.find_spec('torch') is None)"
_KEPT_BYTES = 16_000  # of the end of each node's standard error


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
            *(action for node in graph.nodes for action in _run(graph, node, python)),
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


def _run(graph: Graph, node: str, python: str) -> list[Action]:
    errors = bytearray()

    def on_stderr(event: ProcessIO) -> None:
        errors[:] = (errors + event.text)[-_KEPT_BYTES:]

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if not (failure := graph.failure(node, event.returncode)):
            return [Shutdown(reason=f"the {node} node has finished")]

        def say_last() -> None:
            cause = _cause(node, errors.decode(errors="replace")) if event.returncode > 0 else ""
            print(f"\n{failure}\n{cause}".rstrip(), file=sys.stderr)

        atexit.register(say_last)  # Launch prints several lines for each process that it stops.
        return [EmitEvent(event=_NodeFailed(failure))]

    process = ExecuteProcess(
        cmd=graph.command(python, node),
        name=node,
        additional_env=graph.environment,
        output="screen",
        output_format="{line}",
        sigterm_timeout=str(STOP_PATIENCE_S),
        on_exit=on_exit,
    )
    return [RegisterEventHandler(OnProcessIO(target_action=process, on_stderr=on_stderr)), process]


def _cause(node: str, errors: str) -> str:
    """The node's own message, which may have several lines, or else the end of its traceback."""
    _, prefix, message = errors.rpartition(f"iwr {node}: ")
    return prefix + message if prefix else errors.rstrip().rpartition("\n")[2]


def _fail(context: LaunchContext) -> None:
    """Only an exception makes `ros2 launch` stop everything and then exit with an error."""
    raise IwrError(context.locals.event.failure)


def _nodes_python() -> str:
    """The active environment's. `ros2` itself runs on the system's Python, which has no torch."""
    python = shutil.which("python3") or "python3"
    require(
        subprocess.run([python, "-c", _HAS_TORCH], check=False).returncode == 0,
        f"{python} lacks IWR's dependencies. In IWR's folder, run: source .venv/bin/activate",
    )
    return python
