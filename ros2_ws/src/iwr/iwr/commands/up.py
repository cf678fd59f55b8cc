"""Starting a graph without `ros2 launch`, and ending it whole."""

import contextlib
import functools
import importlib.util
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

from iwr.graphs import STOP_PATIENCE_S, Graph, make_graph
from iwr_core.common.errors import IwrError, require
from iwr_core.common.parallel import die_with_parent


def require_ros() -> None:
    require(
        importlib.util.find_spec("rclpy"),
        "ROS 2 is not installed here. Source your ROS, or run `make install`, or add ROS's wheels "
        'to this virtual environment with: pip install ".[ros]"',
    )


def parse_arguments(words: Sequence[str]) -> dict[str, str]:
    for word in words:
        require(
            ":=" in word, f"{word!r} is not a launch argument. Write name:=value, as in task:=corn"
        )
    return {name: value for name, _, value in (word.partition(":=") for word in words)}


def up(name: str, words: Sequence[str]) -> None:
    """Returns when the graph has done its work, or on Ctrl-C. Raises if a node fails."""
    graph = make_graph(name, parse_arguments(words))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's `&` had it ignored.
    with contextlib.suppress(KeyboardInterrupt), started(graph) as nodes:
        supervise(graph, nodes)


@contextlib.contextmanager
def started(graph: Graph) -> Iterator[dict[str, subprocess.Popen[bytes]]]:
    require_ros()
    _check(graph)
    nodes: dict[str, subprocess.Popen[bytes]] = {}
    try:
        for node in graph.nodes:
            nodes[node] = subprocess.Popen(
                graph.command(sys.executable, node),
                env=os.environ | graph.environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C comes here alone, and is passed on in order.
                preexec_fn=functools.partial(die_with_parent, signal.SIGTERM),
            )
        yield nodes
    finally:
        _stop(list(nodes.values()))


def _check(graph: Graph) -> None:
    """What a node would refuse, said before any has started."""
    settings, task = graph.settings, graph.settings.load_task()
    if "sim" in graph.nodes:
        from iwr_core.sim.props import simulated

        simulated(task)
    if "arm" in graph.nodes:
        from iwr.interbotix import import_toolbox
        from iwr.motors import claim_the_motors

        claim_the_motors().close()
        if not settings.simulated:
            import_toolbox()
    if "evaluator" in graph.nodes:
        from iwr.trials import planned_evaluation

        planned_evaluation(settings)
    elif "policy" in graph.nodes and not settings.replay:
        from iwr_core.pipeline.runs import find_run
        from iwr_core.policy.checkpoint import Checkpoint

        Checkpoint.read(find_run(settings.policy, task.name, settings.folder)).execution(
            **settings.execution_choices
        )


def supervise(graph: Graph, nodes: dict[str, subprocess.Popen[bytes]]) -> None:
    while not has_finished(graph, nodes):
        time.sleep(0.05)


def has_finished(graph: Graph, nodes: dict[str, subprocess.Popen[bytes]]) -> bool:
    """Raises if a node has died."""
    ended = {node: code for node, process in nodes.items() if (code := process.poll()) is not None}
    for node, code in ended.items():
        if failure := graph.failure(node, code):
            raise IwrError(failure)
    return bool(ended)


def _stop(processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        process.terminate()
    deadline_s = time.monotonic() + STOP_PATIENCE_S
    with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):  # a second Ctrl-C
        for process in processes:
            process.wait(max(0.0, deadline_s - time.monotonic()))
    for process in processes:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # and whatever the node itself started
        process.wait()
