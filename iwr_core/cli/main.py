"""The entry point of the `iwr` command."""

import io
import sys
from collections.abc import Sequence

import iwr_core
from iwr_core.cli import check_gpu, data, graphs, learn, outside, results, sweep, trials
from iwr_core.cli.parser import Commands, Parser
from iwr_core.cli.workspace import commands as tidying
from iwr_core.common.errors import exit_code_of
from iwr_core.common.parallel import collect_garbage_less
from iwr_core.common.progress import log_to_stderr


def build_parser() -> Parser:
    parser = Parser(prog="iwr", description="Teach a WidowX arm a task from a few demonstrations.")
    parser.add_argument("--version", action="version", version=f"iwr {iwr_core.__version__}")
    commands = Commands(parser)
    for group in (data, learn, results, trials, outside, sweep, tidying, check_gpu, graphs):
        group.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # This process is the command's own.
        collect_garbage_less()
    parser = build_parser()
    arguments, unknown = parser.parse_known_args(argv)
    if "passed_on" in arguments:
        arguments.passed_on = unknown
    elif unknown:  # Reported by the subcommand, which knows the nearest flag.
        getattr(arguments, "parser", parser).refuse(unknown)
    if "handler" not in arguments:
        parser.print_help()
        return 2
    log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):  # Non-ASCII names must print in any locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    return exit_code_of("iwr", lambda: arguments.handler(arguments))
