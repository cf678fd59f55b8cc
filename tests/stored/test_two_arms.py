"""The simulator and a real arm in one workspace, whichever came first."""

import json
import shutil
from pathlib import Path

import pytest

from iwr.bringup.settings import Settings
from iwr_core import IwrError
from iwr_core.common.files import file_digest
from iwr_core.data.recording.recorder import discard_flag
from iwr_core.data.recording.review import check_same_rig
from iwr_core.pipeline.runs.run import find_run
from support import run_iwr

from .recordings import record

TEACH = "teach", "--task", "corn", "--preset", "tiny"
REAL, PRACTICE = Settings(), Settings(sim=True)


def set_up():
    Path("rig.yaml").write_text("extends: rigs/sim.yaml\nname: bench\n")


def test_a_real_arm_that_comes_second_gets_folders_of_its_own_and_nothing_moves():
    record(Settings().folder.rollouts("corn"), simulated=True)
    before = {path: file_digest(path) for path in Path().rglob("*") if path.is_file()}
    set_up()
    real, practice = REAL.folder, PRACTICE.folder
    check_same_rig(real.demos("corn"), REAL.load_rig())
    assert "no real demos" in run_iwr(*TEACH, "--no-sim", fails=True).err
    assert "Taking the simulated demos" in run_iwr(*TEACH, "--name", "first").err
    assert record(real.demos("corn"), False, 0.9) == Path("demos-real/corn/000.mcap")
    assert real.corrections("corn") == Path("demos-real/corn/corrections")
    assert real.rollouts("corn") == Path("rollouts-real/corn")
    assert (practice.demos("corn"), practice.rollouts("corn"), real.demos("new")) == tuple(
        map(Path, ("demos/corn", "rollouts/corn", "demos/new"))
    )

    for name in (None, "first"):
        with pytest.raises(IwrError, match="must not drive the real arm"):
            find_run(name, "corn", real)
    said = run_iwr(*TEACH, "--name", "real").err
    assert ("Taking the real demos" in said, "small, is simulated" in said) == (True, True)
    assert find_run(None, "corn", practice).name == "first"
    run_iwr(*TEACH, "--sim", "--seed", 1, "--name", "practice")
    assert [find_run(None, "corn", arm).name for arm in (real, practice)] == ["real", "practice"]
    assert find_run("real", "corn", practice).name == "real"
    assert {path: file_digest(path) for path in before} == before

    Path("rig.yaml").unlink()  # as on a machine that only trains
    assert "trained already" in run_iwr(*TEACH, "--name", "real").err


def test_practice_beside_a_rig_file_leaves_the_plain_folders_to_the_real_arm():
    shutil.rmtree("demos")
    set_up()
    assert "task:=corn sim:=true" in run_iwr(*TEACH, "--sim", fails=True).err
    for _ in range(2):
        assert record(PRACTICE.folder.demos("corn"), True).parent == Path("demos-sim/corn")
        assert record(REAL.folder.demos("corn"), False).parent == Path("demos/corn")
    assert PRACTICE.folder.rollouts("corn") == Path("rollouts-sim/corn")
    Path("rig.yaml").unlink()
    assert Settings().folder.demos("corn") == Path("demos-sim/corn")
    assert Settings().folder.demos("new") == Path("demos/new")


def test_a_folder_is_known_by_its_kept_demos_and_else_by_whatever_else_was_recorded():
    set_up()
    folder = Path("demos/corn")
    discard_flag(record(folder, simulated=False)).touch()
    (folder / "002.mcap").write_bytes(b"damaged")
    assert PRACTICE.folder.demos("corn") == folder
    discard_flag(folder / "000.mcap").touch()
    assert REAL.folder.demos("corn") == folder
    record(Path("demos/other/corrections"), simulated=True)
    assert REAL.folder.demos("other") == Path("demos-real/other")


def test_demos_in_another_format_serve_either_arm_and_practice_never_records_among_them():
    shutil.copytree("priors/small", "demos/stored")
    set_up()
    assert PRACTICE.folder.demos("stored") == Path("demos-sim/stored")
    for arm in ("--sim", "--no-sim"):
        run_iwr("retrieve", "--task", "stored", "--preset", "tiny", "--rule", "none", arm)
    assert len(list(Path("runs").glob("stored-*"))) == 1


def test_each_arm_takes_its_own_prior_and_its_own_corrections():
    set_up()
    folder = REAL.folder.demos("corn")
    for share in (1, 0.9):
        record(folder, False, share)
    record(folder / "corrections", True, 0.8)  # Practice used to leave them there.
    flags = "retrieve", *TEACH[1:], "--rule", "all", "--name"
    assert "None of the task's" in run_iwr(*flags, "x", "--corrections", fails=True).err
    record(folder / "corrections", False, 0.7)
    run_iwr("import", folder, "--out", "priors/bench")
    said = run_iwr(*flags, "real", "--corrections", "--num-demos", 1).err
    assert "left out corrections/000.mcap, made in the simulator" in said
    run_iwr(*flags, "practice", "--sim")
    _, real, practice = json.loads(run_iwr("runs", "--json").out)
    assert (real["prior"], practice["prior"]) == ("corn", "simulated")
    assert real["demos"] == ["corn/000.mcap", "corrections/001.mcap"]


def test_a_real_rig_cannot_take_the_simulators_name_and_can_still_be_parked():
    Path("rig.yaml").write_text("name: sim")
    with pytest.raises(IwrError, match="the simulator's name"):
        REAL.load_rig()
    assert Settings(rig_optional=True).load_rig().name == "sim"
