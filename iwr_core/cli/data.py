"""`iwr info`, `iwr import`, `iwr export` and `iwr sim-prior`."""

import json
import logging
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands, Parser, add_data, add_json, add_seed, whole_number
from iwr_core.common.errors import IwrError
from iwr_core.common.workspace import Workspace

if TYPE_CHECKING:
    from iwr_core.data.hints import Hints
    from iwr_core.data.store import Store


def register(commands: Commands) -> None:
    parser = commands.add("info", info, workspace=False)
    parser.add_argument("path", metavar="PATH")
    _add_match(parser)
    add_json(parser)
    _add_hints(parser)

    parser = commands.add("import", import_, workspace=False)
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE", help="a path, or the URL of a Bridge release"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="STORE", help="a new folder")
    _add_match(parser)
    parser.add_argument("--all-cameras", action="store_true", help="keep more than the fixed one")
    parser.add_argument(
        "--keep-idle", action="store_true", help="keep recordings' idle and unclutched steps"
    )
    _add_hints(parser)

    parser = commands.add("export", export)
    parser.add_argument("what", type=Path, metavar="WHAT", help="a run, a store or any source")
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="a new folder")
    parser.add_argument("--with-demos", action="store_true", help="a run's demos too, first")
    add_data(parser, "where the run's {} now lie, if they have moved")

    parser = commands.add("sim-prior", sim_prior)
    parser.add_argument("--out", type=Path, metavar="STORE", help="(default: priors/sim)")
    parser.add_argument("--episodes", type=whole_number(1), default=600, help="(default: 600)")
    add_seed(parser, "the scenes and the operator")


def _add_match(parser: Parser) -> None:
    parser.add_argument(
        "--match",
        metavar="WORD",
        help="keep episodes with this in their folder's path, or in their instruction if the "
        "source has no paths",
    )


def _add_hints(parser: Parser) -> None:
    def names(text: str) -> tuple[str, ...]:
        return tuple(name.strip() for name in text.split(",") if name.strip())

    group = parser.add_argument_group("for LeRobot and HDF5 data that does not say")
    for flag, about in (
        ("--state", "the columns that make the state"),
        ("--action", "the columns that make the action"),
        ("--cameras", "the cameras to keep, the main one first; or none"),
    ):
        group.add_argument(flag, type=names, default=(), metavar="A,B", help=about)
    group.add_argument(
        "--meaning",
        choices=("widowx", "robosuite", "other"),
        help="whose conventions the numbers follow. Only a WidowX's are relabelled",
    )
    group.add_argument(
        "--gripper",
        type=float,
        nargs=2,
        default=(),
        metavar=("OPEN", "CLOSED"),
        help="the last action's two values",
    )


def _hints(arguments: Namespace) -> "Hints":
    from iwr_core.data.hints import Hints

    return Hints(
        state=arguments.state,
        action=arguments.action,
        cameras=arguments.cameras,
        meaning=arguments.meaning,
        gripper=tuple(arguments.gripper),
        keep_idle=getattr(arguments, "keep_idle", False),
    )


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _listing(names: Sequence[str], most: int = 12) -> str:
    more = f", ..., {names[-1]}" if len(names) > most else ""
    return _printable(f"{len(names)}: {', '.join(names[: most - 1] if more else names)}{more}")


def info(arguments: Namespace) -> None:
    """Say what a data set or a store holds."""
    from iwr_core.data.summary import summarise

    summary = summarise(arguments.path, arguments.match, _hints(arguments))
    if arguments.json:
        print(json.dumps(summary))
        return
    print(f"format    {summary['format']}")
    print(f"episodes  {summary['episodes']:,}, and {len(summary['skipped']):,} skipped")
    print(f"steps     {summary['steps']:,}")
    print(f"cameras   {_printable(', '.join(summary['cameras'])) or 'none'}")
    for kind in summary["kinds"]:
        which = f", in {kind['episodes']:,} episodes" if len(summary["kinds"]) > 1 else ""
        sense = (
            "; the gripper is {:g} open, {:g} closed".format(*kind["gripper"])
            if kind["gripper"]
            else ""
        )
        print(f"rate      {kind['rate_hz']:g} Hz{which}")
        print(f"state     {_listing(kind['state_names'])}")
        print(f"action    {_listing(kind['action_names'])}")
        print(f"meaning   {_printable(kind['kind'])}{sense}")
    instructions = list(summary["instructions"].items())
    for text, count in instructions[:10]:
        print(f"{count:8,}  {_printable(text) or '(no instruction)'}")
    if len(instructions) > 10:
        print(f"          and {len(instructions) - 10:,} more instructions")


def import_(arguments: Namespace) -> None:
    """Turn Bridge, LeRobot, robomimic or LIBERO data, or recordings, into one fast store.

    It uses all cores, and the same command resumes it.
    """
    from iwr_core.data.hints import Question
    from iwr_core.data.importer import import_sources
    from iwr_core.data.sources import open_sources

    sources, match = open_sources(arguments.sources, _hints(arguments)), arguments.match
    all_cameras = arguments.all_cameras or len(arguments.cameras) > 1
    try:
        _report(import_sources(sources, arguments.out.expanduser(), match, all_cameras))
    except Question as question:
        options = ["--match", match] if match else []
        options += ["--all-cameras"] if arguments.all_cameras else []
        options += ["--keep-idle"] if arguments.keep_idle else []
        command = question.with_command(arguments.sources, *options, "--out", arguments.out)
        raise IwrError(command) from None


def export(arguments: Namespace) -> None:
    """Write demos, a store or a run's selection as a LeRobot v3.0 data set.

    Each unbroken stretch of kept steps becomes an episode, so that no window spans a gap.
    """
    from iwr_core.pipeline.export import export

    out, workspace = arguments.out.expanduser(), Workspace.at(arguments.workspace)
    moved = arguments.demos or (), arguments.prior or ()
    stretches = export(arguments.what.expanduser(), out, arguments.with_demos, workspace, *moved)
    steps = sum(len(stretch.kept) for stretch in stretches)
    around = sum(int((stretch.kept == 0).sum()) for stretch in stretches)
    more = f", of which {around:,} only complete the windows of kept ones" if around else ""
    print(f"{out}: {len(stretches):,} episodes, {steps:,} steps{more}")


def sim_prior(arguments: Namespace) -> None:
    """Make a prior in the simulator: ten items, put in three places, and no shipped task's."""
    from iwr_core.data.importer import import_sources
    from iwr_core.robot.rig import load_rig
    from iwr_core.sim.prior import SimulatedPrior

    workspace = Workspace.at(arguments.workspace)
    source = SimulatedPrior(load_rig("sim", workspace.root), arguments.episodes, arguments.seed)
    out = arguments.out or workspace.priors / "sim"
    _report(import_sources([source], out, all_cameras=True, title="Simulating the prior"))


def _report(store: "Store") -> None:
    from iwr_core.data.labels import LABEL_KIND

    if store.label_kind != LABEL_KIND:
        logging.getLogger(__name__).info(
            f"Its actions are kept as they are, with the meaning {store.label_kind!r}. A policy "
            "trained on them cannot drive the WidowX."
        )
    skipped = f", and {len(store.skipped):,} skipped" if store.skipped else ""
    print(f"{store.path}: {len(store.entries):,} episodes, {store.steps:,} steps{skipped}")
