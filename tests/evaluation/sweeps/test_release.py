"""A release as a baseline. Its clone here is a repository whose `iwr` runs ours."""

import shlex
import subprocess
from pathlib import Path

import pytest

from iwr_core.evaluation.sweeps.rows import read_rows
from support import IWR, run_iwr


@pytest.fixture
def release(sim_data, tiny):
    """Returns a function that installs a release, whose `iwr teach` runs the given lines first."""
    git = "git", "-C", "old", "-c", "user.name=a", "-c", "user.email=a@b"
    (program := Path("old/.venv/bin/iwr")).parent.mkdir(parents=True)
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-qm", "a", "--allow-empty"], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 3")

    def install(lines=f'set -- "$@" --preset {tiny}', more=""):
        script = f'if [ $1 = teach ]; then\n{lines}\nfi\nexec {shlex.join(map(str, IWR))} "$@"'
        program.write_text(f'#!/bin/sh\n[ -z "$PYTHONPATH" ] || exit 9\n{script}')
        program.chmod(0o755)
        Path("g.yaml").write_text(
            f"preset: quick\nprior: {sim_data / 'prior'}\nseeds: [0]\ntrials: 2\n"
            f"tasks: [{{name: corn, demos: {sim_data / 'demos'}}}]\n"
            f"methods: [{{name: old, release: '{commit[:9]}'{more}}}]"
        )
        return "sweep", "g.yaml", "--release", "old"

    return install


def row():
    (found,) = read_rows(Path("sweeps/g/results.csv"))
    return found.note, found.outcomes, found.step, found.kept > 0


def test_a_fallback_to_images_counts_as_a_refusal_unless_the_task_allows_it(release, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "elsewhere")
    said = run_iwr(*release()).out
    assert row() == ("refused", "FF", 0, False)
    assert "old, on corn: Its default learner refused the demos, which counts as 0." in said
    assert (
        "fell back to learning from images" in run_iwr(*release(more=", fallback_on: [corn]")).out
    )
    assert row() == ("images", "FF", 6, True)
    assert "A server" in next(Path().glob("sweeps/g/runs/*/evaluations/*/*rigin*")).read_text()
    assert "1 of 1 cells are done" in run_iwr("sweep", "g.yaml").err


def test_its_crash_counts_as_0_and_any_other_failure_gets_no_row(release):
    said = run_iwr(*release("echo 'iwr: The disk is full.' >&2; exit 1"), fails=True).err
    assert "could not teach corn-old-0" in said and not Path("sweeps/g/results.csv").exists()
    run_iwr(*release("python3 -c 1/0; exit"))
    assert row() == ("crashed", "FF", 0, False)


def test_without_the_right_clone_nothing_runs(release):
    release()
    assert "Name that with --release" in run_iwr("sweep", "g.yaml", fails=True).err
    assert "not an installed clone" in run_iwr("sweep", "g.yaml", "--release=tasks", fails=True).err
    assert "Did you mean 'old'" in run_iwr("sweep", "g.yaml", "--method=olt", fails=True).err
    assert "Remove rule" in run_iwr(*release(more=", rule: l2"), fails=True).err
    assert not Path("sweeps").exists()
