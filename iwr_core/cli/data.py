"""`iwr info`, `iwr import`, `iwr export` and `iwr sim-prior`."""

import json
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands, Parser
from iwr_core.common.errors import IwrError, logger
from iwr_core.common.workspace import Workspace

if TYPE_CHECKING:
    from iwr_core.data.import_options import ImportOptions
    from iwr_core.data.store.store import Store


def register(commands: Commands) -> None:
    parser = commands.add("info", info, workspace=False)
    parser.add("path", "a data set or a store", metavar="PATH")
    parser.add_json()
    _add_reading(parser)

    parser = commands.add("import", import_, workspace=False)
    parser.add("sources", "a path, or the URL of a Bridge release", nargs="+", metavar="SOURCE")
    parser.add("--out", "a new folder for the store", type=Path, required=True, metavar="STORE")
    about = "hold out episodes with TEXT in their instruction or path; it may be given many times"
    parser.add("--exclude", about, action="append", default=[], metavar="TEXT")
    parser.add_switch("--all-cameras", "keep every camera, not only the main one")
    parser.add_switch("--keep-idle", "keep a recording's steps in which nobody moved the arm")
    parser.add_switch("--trust-units", "never refuse this data for seeming to be in other units")
    _add_reading(parser)

    parser = commands.add("export", export)
    parser.add("what", "a run, a store or a data set", type=Path, metavar="WHAT")
    parser.add("--out", "a new folder to write to", type=Path, required=True, metavar="FOLDER")
    parser.add_switch("--with-demos", "also export the run's demos, before its retrieved steps")
    parser.add_data("the new location of the run's {}, if they have moved")

    parser = commands.add("sim-prior", sim_prior)
    parser.add(
        "--out",
        "the store's folder (default: priors/sim, or priors/rooms)",
        type=Path,
        metavar="STORE",
    )
    parser.add_count("--episodes", "the number of episodes to simulate", 600)
    parser.add_count("--rooms", "spread them over this many rooms (default: only the toy sink)")
    parser.add_shared(seed="the random seed of the scenes and the scripted operator")


def _add_reading(parser: Parser) -> None:
    def names(text: str) -> tuple[str, ...]:
        return tuple(name.strip() for name in text.split(",") if name.strip())

    about = "keep only episodes with WORD in their path (or instruction, if they have no path)"
    parser.add("--match", about, metavar="WORD")
    lists = {"type": names, "action": "extend", "default": []}
    about = "rename columns, to match other data; state:OLD or action:OLD names one side alone"
    parser.add("--rename", about, metavar="OLD=NEW,...", **lists)
    about = "convert units: multiply every column by FACTOR, or only those that are named"
    parser.add("--scale", about, metavar="[NAME=]FACTOR,...", **lists)
    group = parser.add_argument_group(
        "for LeRobot, HDF5 and zarr data and ROS 2 bags, whose metadata is incomplete"
    )
    for flag, about in (
        ("--state", "the columns or topics that make up the state"),
        ("--action", "the columns or topics that make up the action"),
        ("--cameras", "the cameras to keep, the main one first; or none"),
    ):
        parser.add(flag, about, group, type=names, default=(), metavar="A,B")
    about = "what the states and actions mean; only widowx actions are recomputed from the states"
    parser.add("--action-space", about, group, choices=("widowx", "robosuite", "other"))
    about = "the values of the action's last column for an open and a closed gripper"
    parser.add(
        "--gripper", about, group, type=float, nargs=2, default=(), metavar=("OPEN", "CLOSED")
    )
    about = "for a WidowX's poses: Euler angles, a rotation vector, or a quaternion's order"
    parser.add("--rotation", about, group, choices=("euler", "axis-angle", "xyzw", "wxyz"))
    about = "for those poses: the axis along which the gripper points; bridge is down at zero"
    parser.add("--tool-frame", about, group, choices=("bridge", "x-forward", "z-forward"))
    about = "for HDF5 and zarr: the steps in a second"
    parser.add("--rate", about, group, type=float, metavar="HZ")
    about = "for ALOHA: whether its JPEG frames have red and blue swapped, as its recorder's have"
    parser.add("--jpeg-colours", about, group, choices=("swapped", "true"))
    about = "for a bag that lacks the gripper's joint: how the gripper stays throughout"
    parser.add("--fixed-gripper", about, group, choices=("open", "closed"))
    about = "for a bag: stamps that are older on arrival are from another clock (default: 0.25)"
    parser.add("--max-latency", about, group, type=float, metavar="SECONDS")


def _import_options(arguments: Namespace) -> "ImportOptions":
    from iwr_core.data.import_options import ImportOptions

    given = {k: v for k, v in vars(arguments).items() if k in ImportOptions.__annotations__}
    given |= {name: tuple(given[name]) for name in ("gripper", "rename", "scale")}
    return ImportOptions(**given)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _listing(names: Sequence[str], most: int = 12) -> str:
    more = f", ..., {names[-1]}" if len(names) > most else ""
    return _printable(f"{len(names)}: {', '.join(names[: most - 1] if more else names)}{more}")


def info(arguments: Namespace) -> None:
    """Summarise a data set or a store: its episodes, cameras, states and actions."""
    from iwr_core.data.importing.summary import summarise

    summary = summarise(arguments.path, arguments.match, _import_options(arguments))
    if arguments.json:
        print(json.dumps(summary))
        return
    print(f"format    {summary['format']}")
    print(f"episodes  {summary['episodes']:,}, and {len(summary['skipped']):,} skipped")
    print(f"steps     {summary['steps']:,}")
    print(f"cameras   {_printable(', '.join(summary['cameras'])) or 'none'}")
    for kind in summary["kinds"]:
        which = f", in {kind['episodes']:,} episodes" if len(summary["kinds"]) > 1 else ""
        ends = kind["gripper"]
        gripper = f"; the gripper is {ends[0]:g} open, {ends[1]:g} closed" if ends else ""
        print(f"rate      {kind['rate_hz']:g} Hz{which}")
        print(f"state     {_listing(kind['state_names'])}")
        print(f"action    {_listing(kind['action_names'])}")
        print(f"          in the action space {_printable(kind['kind'])}{gripper}")
    instructions = list(summary["instructions"].items())
    for text, count in instructions[:10]:
        print(f"{count:8,}  {_printable(text) or '(no instruction)'}")
    if len(instructions) > 10:
        print(f"          and {len(instructions) - 10:,} more instructions")


def import_(arguments: Namespace) -> None:
    """Convert Bridge, LeRobot, HDF5 or zarr data, or ROS 2 bags, into a fast store.

    It uses all cores. If it is interrupted, run the same command to resume.
    """
    from iwr_core.data.import_options import AmbiguousData
    from iwr_core.data.importing.importer import import_sources
    from iwr_core.data.importing.sources import open_sources

    match = arguments.match
    all_cameras = arguments.all_cameras or len(arguments.cameras) > 1
    try:
        sources = open_sources(arguments.sources, _import_options(arguments))
        out = arguments.out.expanduser()
        _report(import_sources(sources, out, match, all_cameras, exclude=arguments.exclude))
    except AmbiguousData as ambiguity:
        options = ["--match", match] if match else []
        options += [word for text in arguments.exclude for word in ("--exclude", text)]
        options += ["--all-cameras"] if arguments.all_cameras else []
        options += ["--keep-idle"] if arguments.keep_idle else []
        command = ambiguity.with_command(arguments.sources, *options, "--out", arguments.out)
        raise IwrError(command) from None


def export(arguments: Namespace) -> None:
    """Write demos, a store or a run's selection as a LeRobot v3.0 data set.

    Consecutive kept steps become one episode, so that no training window spans a gap.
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
    """Simulate a prior, with no item and no room from a shipped task.

    At the toy sink, ten items are put in three places. In rooms, the prior also has stacking,
    pushing, wiping and a drawer, and a fifth of its episodes are aimless or fail.
    """
    from iwr_core.data.importing.importer import import_sources
    from iwr_core.robot.rig import load_rig
    from iwr_core.sim.sink.prior import SimulatedPrior
    from iwr_core.sim.sink.rooms_prior import RoomsPrior

    workspace, rooms = Workspace.at(arguments.workspace), arguments.rooms
    settings = load_rig("sim", workspace.root), arguments.episodes, arguments.seed
    source = RoomsPrior(*settings, rooms) if rooms else SimulatedPrior(*settings)
    out = arguments.out or workspace.priors / ("rooms" if rooms else "sim")
    _report(import_sources([source], out, all_cameras=True, title="Simulating the prior"))


def _report(store: "Store") -> None:
    from iwr_core.data.labels import LABEL_KIND

    if store.label_kind != LABEL_KIND:
        logger.info(
            f"Its actions are kept as they are, in the action space {store.label_kind!r}. A policy "
            "trained on them cannot drive the WidowX."
        )
    skipped = f", and {len(store.skipped):,} skipped" if store.skipped else ""
    print(f"{store.path}: {len(store.entries):,} episodes, {store.steps:,} steps{skipped}")
