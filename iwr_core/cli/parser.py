"""argparse, with one-line errors, and with flags made from declared options."""

import argparse
import collections
import contextlib
import difflib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args, get_origin

from iwr_core.common.config import convert, without_none
from iwr_core.common.errors import IwrError, flag_of, report_error
from iwr_core.common.options import GeneralOptions, Option, Options
from iwr_core.pipeline.options import TrainingOptions

Handler = Callable[[argparse.Namespace], int | None]

_SHARED = GeneralOptions.declared() | TrainingOptions.declared()


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        self.exclusive: dict[str, Any] = collections.defaultdict(self.add_mutually_exclusive_group)

    def error(self, message: str) -> NoReturn:
        report_error(self.prog, "error", f"{message}\nSee `{self.prog} --help`.")
        self.exit(2)

    def refuse(self, words: Sequence[str]) -> NoReturn:
        """Reports unknown words, and suggests the nearest flag."""
        near = difflib.get_close_matches(words[0].partition("=")[0], self._option_string_actions, 1)
        hint = f". Did you mean {near[0]}?" if near and words[0].startswith("--") else ""
        self.error(f"unrecognized arguments: {' '.join(words)}{hint}")

    def add(self, name: str, about: str, group: Any = None, **settings: Any) -> None:
        """Adds an argument that only this command has."""
        if isinstance(default := settings.get("default"), int | float | str) and default != "":
            about += f" (default: {default})"
        (group or self).add_argument(name, help=about.replace("%", "%%"), **settings)

    def add_switch(self, flag: str, about: str, group: Any = None) -> None:
        self.add(flag, about, group, action="store_true")

    def add_count(self, flag: str, about: str, default: int | None = None) -> None:
        self.add(flag, about, type=whole_number(1), default=default, metavar="N")

    def add_shared(self, *names: str, **abouts: str) -> None:
        """Adds declared options by name. A keyword adds one with this command's own description."""
        for name in (*names, *abouts):
            self.add_option(_SHARED[name], abouts.get(name))

    def add_options(self, options: type[Options]) -> None:
        for option in options.declared().values():
            self.add_option(option)

    def add_option(self, option: Option, about: str | None = None) -> None:
        kind = without_none(option.type)
        settings = {"type": kind, "default": option.default, "metavar": option.metavar}
        if kind is bool:
            negatable = {"action": argparse.BooleanOptionalAction, "default": option.default}
            settings = {"action": "store_true"} if option.default is False else negatable
        elif get_origin(kind) is Literal:
            settings |= {"type": str, "choices": get_args(kind)}
        elif kind is int and option.within:
            settings["type"] = whole_number(int(option.within[0]))
        group = self.exclusive[option.exclusive] if option.exclusive else None
        self.add(flag_of(option.name), about or option.about, group, **settings)

    def add_data(self, about: str) -> None:
        for flag, what in (("--demos", "demos"), ("--prior", "prior episodes")):
            self.add(
                flag, about.format(what), type=Path, nargs="+", action="extend", metavar="PATH"
            )

    def add_json(self) -> None:
        self.add_switch("--json", "print JSON, for scripts")


class Commands:
    def __init__(self, parser: Parser) -> None:
        self._subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")

    def add(self, name: str, handler: Handler, workspace: bool = True) -> Parser:
        """The handler's docstring is the command's help."""
        about = handler.__doc__ or ""
        parser = self._subparsers.add_parser(name, help=about.split("\n")[0], description=about)
        parser.set_defaults(handler=handler, parser=parser)
        if workspace:
            parser.add_shared("workspace")
        return parser


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        with contextlib.suppress(IwrError):
            if least <= (value := convert(int, text, "")) < 2**31:
                return value
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")

    return parse
