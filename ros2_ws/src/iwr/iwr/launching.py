"""A graph as a description for `ros2 launch`."""

import shutil
import subprocess

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown

from iwr.graphs import arguments_of, make_graph
from iwr_core.common.errors import require

_HAS_TORCH = "import importlib.util as u; raise SystemExit(u.find_spec('torch') is None)"


def describe(name: str) -> LaunchDescription:
    arguments = arguments_of(name)

    def start(context: LaunchContext) -> list[ExecuteProcess]:
        graph = make_graph(
            name, {key: context.launch_configurations[key] for key, _, _ in arguments}
        )
        python = _nodes_python()
        return [
            ExecuteProcess(
                cmd=graph.command(python, node),
                name=node,
                additional_env=graph.environment,
                output="screen",
                output_format="{line}",
                on_exit=Shutdown(reason=f"the {node} node ended"),
            )
            for node in graph.nodes
        ]

    declared = [
        DeclareLaunchArgument(key, default_value=default, description=about)
        for key, default, about in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _nodes_python() -> str:
    """The active environment's. `ros2` itself runs on the system's Python, which has no torch."""
    python = shutil.which("python3") or "python3"
    require(
        subprocess.run([python, "-c", _HAS_TORCH], check=False).returncode == 0,
        f"{python} lacks IWR's dependencies. In IWR's folder, run: source .venv/bin/activate",
    )
    return python
