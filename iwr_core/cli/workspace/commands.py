"""The flags of these commands, and what they print."""

import json
import sys
from argparse import Namespace

from iwr_core.cli.parser import Commands
from iwr_core.cli.results import print_table
from iwr_core.cli.workspace.disk import Change
from iwr_core.common.workspace import Workspace

_YES = "go ahead without asking"


def register(commands: Commands) -> None:
    commands.add("status", status).add_json()

    parser = commands.add("diff", diff)
    parser.add("runs", "two runs' names or folders", nargs=2, metavar="RUN")
    parser.add_json()

    parser = commands.add("rename", rename)
    parser.add("run", "the run's name or folder", metavar="RUN")
    parser.add("name", "its new name", metavar="NAME")
    parser.add_switch("--yes", _YES)

    parser = commands.add("remove", remove)
    parser.add("runs", "the runs' names or folders", nargs="+", metavar="RUN")
    parser.add_switch("--yes", _YES)

    parser = commands.add("clean", clean)
    parser.add_switch("--indexes", "also delete indexes and base policies, which are slow to make")
    parser.add_switch("--yes", _YES)


def status(arguments: Namespace) -> None:
    """Show each task's demos, runs and scores, the priors, the disk use, and what to do next."""
    from iwr_core.cli.workspace.status import as_text, status_of

    found = status_of(Workspace.at(arguments.workspace))
    print(json.dumps(found) if arguments.json else "\n".join(as_text(found)))


def diff(arguments: Namespace) -> None:
    """Show how two runs differ: in their settings, demos, selections and scores."""
    from iwr_core.cli.workspace.diff import differences

    names, found = differences(arguments.runs, Workspace.at(arguments.workspace))
    if arguments.json:
        print(json.dumps({"runs": names, "differences": found}))
    elif found:
        titles = names if names[0] != names[1] else arguments.runs
        print_table(
            [{"": key} | dict(zip(titles, both, strict=True)) for key, both in found.items()]
        )
    else:
        print("They have the same settings, demos, selection and scores.")


def _make_if_agreed(change: Change, agreed: bool) -> None:
    print("\n".join(change.plan), flush=True)
    if not agreed and sys.stdin.isatty():
        print("Go ahead? [y/N] ", end="", flush=True)
        agreed = sys.stdin.readline().strip().lower() in ("y", "yes")
    if agreed:
        change.make()
    else:
        print("Nothing was changed. To go ahead without being asked, add --yes.")


def rename(arguments: Namespace) -> None:
    """Rename a run. Its scores stay with it."""
    from iwr_core.cli.workspace.runs import renaming

    with renaming(arguments.run, arguments.name, Workspace.at(arguments.workspace)) as change:
        _make_if_agreed(change, arguments.yes)


def remove(arguments: Namespace) -> None:
    """Delete runs. Their demos and trial logs stay."""
    from iwr_core.cli.workspace.runs import removing

    with removing(arguments.runs, Workspace.at(arguments.workspace)) as change:
        _make_if_agreed(change, arguments.yes)


def clean(arguments: Namespace) -> None:
    """Delete the files that IWR can make again."""
    from iwr_core.cli.workspace.clean import cleaning

    if (change := cleaning(Workspace.at(arguments.workspace), arguments.indexes)) is None:
        print("There is nothing to clean.")
    else:
        _make_if_agreed(change, arguments.yes)
