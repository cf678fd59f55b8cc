"""Archives are written here by `zipfile`. The releases' own were never opened."""

import json
import shutil
import struct
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from data.helpers import info
from iwr_core import open_dataset
from iwr_core.data.importing.sources import open_source
from support import run_iwr, write_raw_episode

DATED = "2021-07-22_09-00-00"  # from when frames came a step late


def zipped(folder, archive, order=sorted, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(archive, "w", method) as file:
        for path in order(list(folder.rglob("*"))):
            file.write(path, path.relative_to(folder.parent))
    return Path(archive)


def assert_same(ours, theirs):
    for a, b in zip(open_dataset(ours), open_dataset(theirs), strict=True):
        assert (a.name, a.instruction, [*a.cameras]) == (b.name, b.instruction, [*b.cameras])
        assert_array_equal(np.hstack([a.states, a.actions]), np.hstack([b.states, b.actions]))
        assert all(a.frame(t, c) == b.frame(t, c) for t in range(len(a)) for c in a.cameras)


@pytest.fixture
def tree(tmp_path):
    root = tmp_path / "sink_data"
    for seed, task in enumerate(["toysink/put", "cuisine d'été/wipe"]):
        for traj in (2, 10):
            folder = root / task / DATED / f"raw/traj_group0/traj{traj}"
            write_raw_episode(folder, seed=seed + traj, cameras=2)
    topics = [{"name": "/wrist/image_raw"}, {"name": "/D435/color/image_raw"}]
    config = {"agent": {"env": ["WidowX", {"camera_topics": topics}]}}
    (root / "toysink/put" / DATED / "config.json").write_text(json.dumps(config))
    return root


def test_real_episodes_are_the_same_in_an_archive(palo):
    assert_same(zipped(palo, "palo.zip", method=zipfile.ZIP_STORED), palo)
    assert (info("palo.zip")["format"], info("palo.zip")["steps"]) == ("bridge-zip", 385)


@pytest.mark.parametrize("form", ["plain", "shuffled", "zip64"])
def test_an_archive_reads_as_its_unpacked_tree(tree, monkeypatch, form):
    if form == "zip64":
        monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
    if form == "shuffled":
        monkeypatch.setattr("iwr_core.data.formats.bridge.zipped._NEAR_BYTES", 200)
    order = np.random.default_rng(0).permutation if form == "shuffled" else sorted
    with zipfile.ZipFile(zipped(tree, "demos.zip", order), "a") as file:
        file.writestr("__MACOSX/sink_data/traj0/images0/._im_0.jpg", "a Mac's")
        file.writestr("sink_data/toysink/lang.txt", "a note")
        file.comment = b"made by hand"
    assert_same("demos.zip", tree)
    assert info("demos.zip", "--match", "sink")["episodes"] == 2


def test_a_name_that_is_not_utf_8_is_imported_with_its_bytes_escaped(tmp_path):
    write_raw_episode(tmp_path / "raw/cafX/traj0")
    archive = zipped(tmp_path / "raw", "demos.zip", method=zipfile.ZIP_STORED)
    archive.write_bytes(archive.read_bytes().replace(b"cafX", "café".encode("cp437")))
    run_iwr("import", archive, "--out", "store")
    assert [episode.name for episode in open_dataset("store")] == ["caf\\udc82/traj0"]


def test_a_folder_of_archives_and_an_archive_beside_its_content(tree):
    Path("both").mkdir()
    for name in ("demos", "scripted"):
        zipped(tree, f"both/{name}.zip")
    assert info("both")["episodes"] == 8
    shutil.copytree(tree, "both/unpacked")
    result = run_iwr("info", "both")
    assert "Ignoring both/demos.zip and 1 more" in result.err
    assert "episodes  4," in result.out


@pytest.mark.parametrize(
    "at, value, reason",
    [
        (16, struct.pack("<I", 1), "fails its checksum"),
        (24, struct.pack("<I", 5), "fails its checksum"),  # It unpacks to more than it says.
        (24, struct.pack("<I", 4_000_000_000), "is over 200,000,000 bytes"),
        (20, struct.pack("<I", 4_000_000_000), "is over 200,000,000 bytes"),
        (42, struct.pack("<I", 4_000_000_000), "damaged in the archive"),
        (8, b"\1", "is encrypted"),
        (10, b"\x0e", "is not deflated"),
    ],
)
def test_a_bad_member_costs_its_episode_alone(tree, at, value, reason):
    content = bytearray(zipped(tree, "demos.zip").read_bytes())
    entry = content.rindex(b"PK\1\2", 0, content.rindex(b"traj2/images1/im_2.jpg"))
    content[entry + at : entry + at + len(value)] = value
    Path("demos.zip").write_bytes(content)
    result = run_iwr("import", "demos.zip", "--out", "store")
    assert "3 episodes" in result.out
    assert reason in result.err


def test_a_bad_archive_is_refused_at_once(tree):
    content = zipped(tree, "demos.zip").read_bytes()
    for reason, damaged in {
        "its end is missing": content[:-30],
        "lies outside it": content[:-10] + struct.pack("<I", 2**31) + content[-6:],
        "directory is damaged": content.replace(b"PK\1\2", b"PK\0\0"),
        "a member outside itself": content.replace(b"sink_data/toysink", b"../../../etc/sink"),
        "holds no episodes of Bridge raw": b"PK\5\6" + bytes(18),
    }.items():
        Path("demos.zip").write_bytes(damaged)
        assert reason in run_iwr("import", "demos.zip", "--out", "store", fails=True).err
    assert not Path("store").exists()


def test_listing_holds_no_record_of_each_member():
    with zipfile.ZipFile("many.zip", "w") as file:
        for traj in range(20):
            for frame in range(500):
                file.writestr(f"raw/task/traj{traj}/images0/im_{frame}.jpg", b"")
    source = open_source("many.zip")
    tracemalloc.start()
    parts = source.parts()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(parts) == 20
    assert peak < 300_000  # `zipfile` takes 5 MB.
