"""The commands that reach ROS. No others do."""

import json
from argparse import Namespace
from types import ModuleType

from iwr_core.cli.parser import Commands, add_json, add_seed, whole_number
from iwr_core.common.workspace import Workspace


def register(commands: Commands) -> None:
    parser = commands.add("up", up, workspace=False)
    parser.add_argument("graph", metavar="GRAPH", help="setup, collect, train, deploy or evaluate")
    parser.add_argument("arguments", nargs="*", metavar="NAME:=VALUE")
    parser.add_argument("--show-args", action="store_true", help="list the graph's arguments")

    parser = commands.add("call", call, workspace=False)
    parser.add_argument("service", metavar="SERVICE", help="such as arm/stop or teleop/start")
    parser.add_argument("--network", action="store_true", help="look on other machines too")

    add_json(commands.add("doctor", doctor))
    commands.add("driver", driver).add_argument(
        "--load-configs",
        action="store_true",
        help="write the motors' EEPROM: once for a new arm or a new motor",
    )
    for handler in (park, recover):
        commands.add(handler.__name__, handler)

    parser = commands.add("demo", demo)
    for flag, default, about in (
        ("--episodes", 600, "in the prior (default: 600)"),
        ("--demos", 5, "to record (default: 5)"),
        ("--trials", 20, "to score (default: 20)"),
        ("--steps", None, "cap each training stage"),
    ):
        parser.add_argument(flag, type=whole_number(1), default=default, metavar="N", help=about)
    add_seed(parser, "the scenes and of training")


def up(arguments: Namespace) -> None:
    """Start the same nodes as `ros2 launch iwr GRAPH.launch.py`.

    If one node dies, the arm holds, the rest are stopped, and the exit status is not zero.
    """
    import iwr.graphs
    import iwr.up

    if arguments.show_args:
        for name, default, about in iwr.graphs.arguments_of(arguments.graph):
            print(f"{f'{name}:={default}':20}{about}")
    else:
        iwr.up.up(arguments.graph, arguments.arguments)


def call(arguments: Namespace) -> None:
    """Call a service of the graph that is running."""
    import iwr.call

    print(iwr.call.call(arguments.service, network=arguments.network))


def doctor(arguments: Namespace) -> int:
    """Check ROS, the driver, the cameras, the headset, the GPU, OpenGL and the disk."""
    import iwr.doctor

    findings = iwr.doctor.examine(Workspace.at(arguments.workspace))
    if arguments.json:
        print(json.dumps([finding._asdict() for finding in findings]))
    else:
        for check, verdict, text in findings:
            print(f"{verdict:9}{check:13}{text}")
    return int(any(finding.verdict == "problem" for finding in findings))


def _hardware() -> ModuleType:
    import iwr.up

    iwr.up.require_ros()
    import iwr.hardware

    return iwr.hardware


def driver(arguments: Namespace) -> None:
    """Start the Interbotix driver with IWR's modes. It asks first, as that cuts all torque."""
    _hardware().start_driver(Workspace.at(arguments.workspace), arguments.load_configs)


def park(arguments: Namespace) -> None:
    """Open the gripper, and move the real arm slowly to its sleep pose."""
    _hardware().park(Workspace.at(arguments.workspace))


def recover(arguments: Namespace) -> None:
    """Reboot the motors that have shut off, while you hold the arm."""
    _hardware().recover(Workspace.at(arguments.workspace))


def demo(arguments: Namespace) -> None:
    """Run the whole loop in the simulator: record, retrieve, train, run and score.

    It works in the folder demo/ unless given a --workspace, and reuses what is finished.
    """
    import iwr.up

    iwr.up.require_ros()
    import iwr.demo

    iwr.demo.Demo(
        workspace=Workspace.at(arguments.workspace or "demo"),
        episodes=arguments.episodes,
        demos=arguments.demos,
        trials=arguments.trials,
        steps=arguments.steps,
        seed=arguments.seed,
    ).run()
