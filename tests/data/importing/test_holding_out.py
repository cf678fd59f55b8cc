from pathlib import Path

import pytest

from iwr_core import open_dataset
from support import run_iwr, write_raw_episode


@pytest.fixture(autouse=True)
def _data():
    tasks = [("put_corn_in_pot", ""), ("other", "Put corn, in pot."), ("wipe", "wipe it")]
    for seed, (folder, instruction) in enumerate(tasks):
        write_raw_episode(Path(f"raw/{folder}/traj0"), 8, seed, instruction)


def test_a_task_is_held_out_by_its_path_or_its_instruction():
    said = run_iwr("import", "raw", "--exclude", "corn in", "--exclude", "other", "--out", "a").err
    assert "Held out 2 episodes" in said
    assert [episode.instruction for episode in open_dataset("a")] == ["wipe it"]
    assert "already holds another store" in run_iwr("import", "raw", "--out", "a", fails=True).err
    for text, message in (("traj", "Every episode of raw matches"), (" ", "needs a word")):
        assert message in run_iwr("import", "raw", "--exclude", text, "--out=c", fails=True).err


def test_a_text_that_matches_nothing_is_refused_before_anything_is_written():
    for flags in (["--exclude=cron"], ["--exclude=wipe", "--exclude=cron"]):
        said = run_iwr("import", "raw", *flags, "--out", "b", fails=True).err
        assert "No episode has 'cron'" in said
        assert "Did you mean 'corn'?" in said
        assert not Path("b").exists()


@pytest.mark.parametrize(
    ("seed", "instruction", "warning"),
    [
        (2, "clean up", "the prior holds 1 of the demos themselves, such as traj0"),
        (9, "put corn in pot", "the prior holds 1 episode with the demos' own instruction"),
        (9, "put corn in pan", None),
    ],
)
def test_a_leak_is_warned_of(seed, instruction, warning, tiny):
    write_raw_episode(Path("mine/traj0"), 6, seed, instruction)  # A copy would be cut shorter.
    said = run_iwr("retrieve", "--demos=mine", "--prior=raw", "--preset", tiny, "--rule=all").err
    assert warning in said if warning else "the prior holds" not in said
