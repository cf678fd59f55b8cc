"""`iwr serve` and `iwr lerobot-train`."""

import contextlib
import ipaddress
import shlex
from argparse import Namespace
from pathlib import Path

from iwr_core.cli.parser import Commands, whole_number
from iwr_core.common.errors import logger, require
from iwr_core.common.workspace import Workspace


def register(commands: Commands) -> None:
    parser = commands.add("serve", serve)
    parser.add("run", "the run's name or folder, or a LeRobot checkpoint", metavar="RUN")
    about = "the address to listen on; 0.0.0.0 lets other machines in"
    parser.add("--host", about, default="127.0.0.1")
    parser.add("--port", "the port, or 0 for any free one", type=whole_number(0), default=8000)
    python = "the Python of LeRobot's environment"
    parser.add("--lerobot", f"{python}, to serve its checkpoint", type=Path, metavar="PYTHON")
    parser.add_shared("device")

    parser = commands.add("lerobot-train", lerobot_train)
    parser.set_defaults(passed_on=[])
    parser.add("run", "the run whose demos and selection to train on", metavar="RUN")
    parser.add("--lerobot", python, type=Path, required=True, metavar="PYTHON")
    about = "the folder for the data and the checkpoints"
    parser.add("--out", about, type=Path, required=True, metavar="FOLDER")
    about = "the share of samples from the demos; 1 leaves the selection out"
    parser.add("--demo-share", about, type=float, default=0.5, metavar="ALPHA")
    parser.add_count("--processes", "how many GPUs to train on, through torchrun", default=1)


def serve(arguments: Namespace) -> None:
    """Offer a run's policy, or LeRobot's, over openpi's WebSocket protocol, until Ctrl-C."""
    from iwr_core.pipeline.runs.run import learned_in_simulator, named_run
    from iwr_core.policy.lerobot.served import checkpoint_folder, served_checkpoint
    from iwr_core.policy.remote.server import Offered, ServedRun, server_for

    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        workspace, path = Workspace.at(arguments.workspace), Path(arguments.run)
        if arguments.lerobot:
            checkpoint = served_checkpoint(path, arguments.lerobot, arguments.device)
            offered: Offered = stack.enter_context(checkpoint)
        else:
            from iwr_core.learners.inference import load_policy

            require(
                not checkpoint_folder(path),
                f"{path} is LeRobot's. Add --lerobot PYTHON, with the Python of its environment.",
            )
            run = named_run(arguments.run, workspace)
            policy = load_policy(run, arguments.device)
            offered = ServedRun(policy, run.resolve().name, learned_in_simulator(run, workspace))
        server = stack.enter_context(server_for(offered, arguments.host, arguments.port))
        host, port = server.socket.getsockname()[:2]
        if not ipaddress.ip_address(host).is_loopback:
            logger.warning("anyone who can reach this machine can use the policy.")
        print(f"Serving {offered.greeting['run']} at ws://{host}:{port}", flush=True)
        server.serve_forever()


def lerobot_train(arguments: Namespace) -> None:
    """Train any LeRobot policy on a run's demos and selection.

    Every other --name=value goes to lerobot-train, as in --policy.type=act. If it is interrupted,
    run the same command to resume from LeRobot's last checkpoint.
    """
    from iwr_core.pipeline.lerobot import train_with_lerobot
    from iwr_core.pipeline.runs.run import Run, named_run

    workspace, out = Workspace.at(arguments.workspace), arguments.out.expanduser()
    run = Run.read(named_run(arguments.run, workspace))
    settings = arguments.passed_on, arguments.demo_share, arguments.processes
    train_with_lerobot(run, out, arguments.lerobot, *settings, workspace)
    command = shlex.join(["iwr", "serve", str(out), "--lerobot", str(arguments.lerobot)])
    print(f"To run the policy, serve it with: {command}")
