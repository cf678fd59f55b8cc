"""argparse, with errors of one line and the arguments that several commands share."""

import argparse
import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

Handler = Callable[[argparse.Namespace], int | None]


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"unrecognized arguments: (--[\w-]+)", message):
            nearest = difflib.get_close_matches(wrong[1], self._option_string_actions, n=1)
            message += f". Did you mean {nearest[0]}?" if nearest else ""
        self.exit(2, f"{self.prog}: {message}\nSee `{self.prog} --help`.\n")


class Commands:
    def __init__(self, parser: Parser) -> None:
        self._subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")

    def add(self, name: str, handler: Handler, workspace: bool = True) -> Parser:
        """The handler's docstring is the command's help."""
        about = handler.__doc__ or ""
        parser = self._subparsers.add_parser(name, help=about.split("\n")[0], description=about)
        parser.set_defaults(handler=handler, parser=parser)
        if workspace:
            parser.add_argument(
                "--workspace",
                type=Path,
                metavar="FOLDER",
                help="holds demos, priors, indexes and runs (default: $IWR_WORKSPACE, or here)",
            )
        return parser


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        try:
            value = float(text)
        except ValueError:
            value = least - 1.0
        if not (least <= value < 2**31 and value.is_integer()):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(value)

    return parse


def add_data(parser: Parser, about: str) -> None:
    for flag, what in (("--demos", "demos"), ("--prior", "prior episodes")):
        parser.add_argument(
            flag, type=Path, nargs="+", action="extend", metavar="PATH", help=about.format(what)
        )


def add_json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def add_seed(parser: Parser, of_what: str) -> None:
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, help=f"of {of_what} (default: 0)"
    )


def add_device(parser: Parser) -> None:
    parser.add_argument("--device", help="cpu, cuda or cuda:N (default: CUDA where there is one)")
