"""The commands that need ROS. No other part of the core imports it."""

import json
from argparse import Namespace
from importlib import import_module
from types import ModuleType

from iwr_core.cli.parser import Commands
from iwr_core.common.workspace import Workspace


def register(commands: Commands) -> None:
    parser = commands.add("up", up, workspace=False)
    parser.add("graph", "setup, collect, train, deploy or evaluate", metavar="GRAPH")
    parser.add("arguments", "launch arguments, as in task:=corn", nargs="*", metavar="NAME:=VALUE")
    parser.add_switch("--show-args", "list the graph's launch arguments")

    parser = commands.add("call", call, workspace=False)
    parser.add("service", "the service's name, such as arm/stop", metavar="SERVICE")
    parser.add_shared("network", "namespace")

    commands.add("doctor", doctor).add_json()
    commands.add("driver", driver).add_switch(
        "--load-configs", "write the motors' EEPROM, which a new arm or motor needs once"
    )
    commands.add("park", park).add_shared("namespace")
    commands.add("recover", recover)

    parser = commands.add("demo", demo)
    parser.add_count("--episodes", "the number of episodes in the simulated prior", 600)
    parser.add_count("--demos", "the number of demos to record", 5)
    parser.add_count("--trials", "the number of trials to score", 20)
    parser.add_shared("steps", seed="the random seed of the scenes and of training")


def up(arguments: Namespace) -> None:
    """Start a graph of ROS nodes, as `ros2 launch iwr GRAPH.launch.py` does.

    If one node dies, the arm holds still, the other nodes stop, and the exit status is not zero.
    """
    import iwr.bringup.graphs
    import iwr.commands.up

    if arguments.show_args:
        for name, default, about in iwr.bringup.graphs.arguments_of(arguments.graph):
            print(f"{f'{name}:={default}':20}{about}")
    else:
        iwr.commands.up.up(arguments.graph, arguments.arguments)


def call(arguments: Namespace) -> None:
    """Call a service of the graph that is running."""
    import iwr.commands.call
    from iwr_core.robot.wire import namespace_of

    where = {"network": arguments.network, "namespace": namespace_of(arguments.namespace)}
    print(iwr.commands.call.call(arguments.service, **where))


def doctor(arguments: Namespace) -> int:
    """Check ROS, the driver, the cameras, the headset, the GPU, OpenGL and the disk."""
    import iwr.commands.doctor

    findings = iwr.commands.doctor.examine(Workspace.at(arguments.workspace))
    if arguments.json:
        print(json.dumps([finding._asdict() for finding in findings]))
    else:
        for check, verdict, text in findings:
            print(f"{verdict:9}{check:13}{text}")
    return int(any(finding.verdict == "problem" for finding in findings))


def _ros_command(name: str) -> ModuleType:
    """Imports a module that needs ROS, or explains how to install ROS."""
    from iwr.commands.up import require_ros

    require_ros()
    return import_module(f"iwr.commands.{name}")


def driver(arguments: Namespace) -> None:
    """Start the Interbotix driver in IWR's operating modes. It asks first, as torque is cut."""
    _ros_command("hardware").start_driver(Workspace.at(arguments.workspace), arguments.load_configs)


def park(arguments: Namespace) -> None:
    """Open the gripper, and move the real arm slowly to its sleep pose."""
    _ros_command("hardware").park(Workspace.at(arguments.workspace), arguments.namespace)


def recover(arguments: Namespace) -> None:
    """Reboot the motors that have shut off, while you hold the arm."""
    _ros_command("hardware").recover(Workspace.at(arguments.workspace))


def demo(arguments: Namespace) -> None:
    """Run the whole loop in the simulator: record, retrieve, train, run and score.

    The task is in a room that the prior never saw. It works in the folder demo/ unless given a
    --workspace, and skips the finished stages.
    """
    _ros_command("demo").Demo(
        workspace=Workspace.at(arguments.workspace or "demo"),
        episodes=arguments.episodes,
        demos=arguments.demos,
        trials=arguments.trials,
        steps=arguments.steps,
        seed=arguments.seed,
    ).run()
