"""A workspace as it lies on a real lab's disk."""

import shutil
from pathlib import Path

import pytest

from support import run_iwr

TEACH = "teach", "--task", "corn", "--preset", "tiny", "--steps", 2, "--name", "odd"


def test_spaces_accents_links_and_a_macs_litter_change_nothing_and_the_prior_is_only_read(
    tmp_path, tmp_path_factory
):
    odd = shutil.copytree(tmp_path, tmp_path_factory.mktemp("odd") / "Zoë's [lab] 50% 玉米")
    prior = (odd / "priors/small").rename(odd.with_name("shared *prior*"))
    (odd / "priors/small").symlink_to(prior)
    for path in [*odd.rglob("*"), *prior.iterdir()]:
        for litter in (f"._{path.name}", ".DS_Store"):
            path.with_name(litter).write_bytes(b"\0\5\26\7")

    def written():
        return {path: path.stat().st_mtime_ns for path in [prior, *prior.iterdir()]}

    before = written()
    run_iwr(*TEACH)
    run_iwr(*TEACH, "--workspace", odd)
    weights = "runs/odd/policy.safetensors"
    assert (odd / weights).read_bytes() == Path(weights).read_bytes()
    for words in (("runs",), ("results",), ("export", odd / "runs/odd", "--out", odd / "a b")):
        assert "._" not in run_iwr(*words, "--workspace", odd).err
    assert written() == before


@pytest.mark.parametrize("path", ["priors", "priors/small/", "priors/small/store.json"])
def test_a_prior_named_a_level_too_high_or_too_low_is_found_or_pointed_to(path):
    if path.endswith(".json"):
        assert "folder above it" in run_iwr("info", path, fails=True).err
    else:
        assert run_iwr("info", path, "--json").out.count('"episodes": 2') >= 1


def test_a_misspelt_prior_names_the_nearest():
    assert "Did you mean 'small'?" in run_iwr(*TEACH, "--prior", "smal", fails=True).err


def test_no_name_leads_out_of_the_workspace():
    words = "retrieve", "--preset", "tiny", "--rule", "none", "--demos"
    assert "cannot name a task" in run_iwr(*words, "demos/corn", "--task", "../x", fails=True).err
    run_iwr(*words, Path("demos/corn").rename("<b>'a' & b"))
    assert len(list(Path("runs").glob("*/run.json"))) == 2
