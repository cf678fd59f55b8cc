"""`iwr up`, `iwr call` and `iwr demo`: the only commands that reach ROS."""

from argparse import Namespace

from iwr_core.cli.parser import Commands, add_seed, whole_number
from iwr_core.common.workspace import Workspace


def register(commands: Commands) -> None:
    parser = commands.add("up", up, workspace=False)
    parser.add_argument("graph", metavar="GRAPH", help="collect, train, deploy or evaluate")
    parser.add_argument("arguments", nargs="*", metavar="NAME:=VALUE")
    parser.add_argument("--show-args", action="store_true", help="list the graph's arguments")

    parser = commands.add("call", call, workspace=False)
    parser.add_argument("service", metavar="SERVICE", help="such as arm/stop or teleop/start")
    parser.add_argument("--network", action="store_true", help="look on other machines too")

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
