"""`iwr serve`."""

import contextlib
import ipaddress
from argparse import Namespace

from iwr_core.cli.parser import Commands, whole_number
from iwr_core.common.errors import logger
from iwr_core.common.workspace import Workspace


def register(commands: Commands) -> None:
    parser = commands.add("serve", serve)
    parser.add("run", "the run's name or folder", metavar="RUN")
    about = "the address to listen on; 0.0.0.0 lets other machines in"
    parser.add("--host", about, default="127.0.0.1")
    parser.add("--port", "the port, or 0 for any free one", type=whole_number(0), default=8000)
    parser.add_shared("device")


def serve(arguments: Namespace) -> None:
    """Offer a run's policy over openpi's WebSocket protocol, until Ctrl-C."""
    from iwr_core.pipeline.runs.run import learned_in_simulator, named_run
    from iwr_core.policy.inference import load_policy
    from iwr_core.policy.remote.server import greeting_of, server_for

    workspace = Workspace.at(arguments.workspace)
    run = named_run(arguments.run, workspace)
    policy = load_policy(run, arguments.device)
    greeting = greeting_of(policy, run.resolve().name, learned_in_simulator(run, workspace))
    with server_for(policy, greeting, arguments.host, arguments.port) as server:
        host, port = server.socket.getsockname()[:2]
        if not ipaddress.ip_address(host).is_loopback:
            logger.warning("anyone who can reach this machine can use the policy.")
        print(f"Serving {greeting['run']} at ws://{host}:{port}", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
