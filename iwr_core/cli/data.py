"""`iwr info`, `iwr import` and `iwr sim-prior`."""

import json
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands, Parser, add_json, add_seed, whole_number
from iwr_core.common.workspace import Workspace

if TYPE_CHECKING:
    from iwr_core.data.store import Store


def register(commands: Commands) -> None:
    parser = commands.add("info", info, workspace=False)
    parser.add_argument("path", type=Path, metavar="PATH")
    _add_match(parser)
    add_json(parser)

    parser = commands.add("import", import_, workspace=False)
    parser.add_argument("sources", type=Path, nargs="+", metavar="SOURCE")
    parser.add_argument("--out", type=Path, required=True, metavar="STORE", help="a new folder")
    _add_match(parser)
    parser.add_argument("--all-cameras", action="store_true", help="keep more than the fixed one")
    parser.add_argument(
        "--keep-idle", action="store_true", help="keep recordings' idle and unclutched steps"
    )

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


def info(arguments: Namespace) -> None:
    """Say what a data set or a store holds."""
    from iwr_core.data.summary import summarise

    summary = summarise(arguments.path, arguments.match)
    if arguments.json:
        print(json.dumps(summary))
        return
    print(f"format    {summary['format']}")
    print(f"episodes  {summary['episodes']:,}, and {len(summary['skipped']):,} skipped")
    print(f"steps     {summary['steps']:,}")
    print(f"cameras   {', '.join(summary['cameras'])}")
    instructions = list(summary["instructions"].items())
    for text, count in instructions[:10]:
        printable = "".join(c if c.isprintable() else " " for c in text)
        print(f"{count:8,}  {printable or '(no instruction)'}")
    if len(instructions) > 10:
        print(f"          and {len(instructions) - 10:,} more instructions")


def import_(arguments: Namespace) -> None:
    """Turn Bridge (raw or RLDS), recordings or other stores into one fast store.

    It uses all cores, and the same command resumes it.
    """
    from iwr_core.data.importer import import_sources
    from iwr_core.data.sources import open_source

    sources = [open_source(path, arguments.keep_idle) for path in arguments.sources]
    out = arguments.out.expanduser()
    _report(import_sources(sources, out, arguments.match, arguments.all_cameras))


def sim_prior(arguments: Namespace) -> None:
    """Make a prior in the simulator: ten items, put in three places, and never the corn."""
    from iwr_core.data.importer import import_sources
    from iwr_core.robot.rig import load_rig
    from iwr_core.sim.prior import SimulatedPrior

    workspace = Workspace.at(arguments.workspace)
    source = SimulatedPrior(load_rig("sim", workspace.root), arguments.episodes, arguments.seed)
    out = arguments.out or workspace.priors / "sim"
    _report(import_sources([source], out, all_cameras=True, title="Simulating the prior"))


def _report(store: "Store") -> None:
    skipped = f", and {len(store.skipped):,} skipped" if store.skipped else ""
    print(f"{store.path}: {len(store.entries):,} episodes, {store.steps:,} steps{skipped}")
