"""Only `bridge_dataset` has a real shard. The other two schemas were never checked on one."""

import io
import shutil
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from data.helpers import info, write_rlds, write_shard
from iwr_core import open_dataset
from iwr_core.data.formats.bridge import tf_records
from support import flat_jpeg, run_iwr

FOLDER = "bridge_dataset/1.0.0"
TRAIN = "bridge_dataset-train.tfrecord-00000-of-00001"


@pytest.fixture
def copy(tmp_path):
    write_rlds(tmp_path / "rlds", splits=["train"])
    return tmp_path / "rlds" / TRAIN


def test_the_real_shard_has_its_known_values(octo):
    with (octo / FOLDER / TRAIN).open("rb") as file:
        records = [tf_records.features(payload) for payload in tf_records.records(file)]
    total = np.reshape([list(record["steps/action"]) for record in records], (-1, 7)).sum(axis=0)
    assert_allclose(
        total, [0.398119, -0.242744, -0.73385, -2.48556, -1.21147, -1.33288, 184.8], rtol=1e-4
    )
    first = next(iter(open_dataset(octo)))
    assert first.name.startswith("bridge_data_v1/berkeley/toysink2_bww/")
    assert first.name.endswith("#5")
    assert first.instruction == "put cup from counter or drying rack into sink"
    command = [-0.001784, 0.00016, 0.002402, 0.033818, -0.014594, -0.195571, 1]
    assert_allclose(first.commands[1], command, atol=1e-6)
    assert_allclose(first.actions[1, :6], first.states[2, :6] - first.states[1, :6])
    assert first.image(0).shape == (64, 64, 3)


def test_copies_and_black_cameras_are_left_out_and_match_looks_at_paths(octo):
    summary = info(octo, "--match", "sink")  # All 25 paths have it, and 11 instructions.
    assert (summary["format"], summary["episodes"], summary["steps"]) == ("bridge-rlds", 25, 225)
    assert summary["cameras"] == ["camera1", "camera2", "main"]
    assert len(summary["skipped"]) == 25  # Its train and val files hold the same episodes.
    assert info(octo, "--match", "carrot")["episodes"] == 8
    assert info(octo / FOLDER / TRAIN)["episodes"] == 25


def test_a_flipped_bit_costs_one_episode_and_a_cut_costs_the_rest(copy):
    content = bytearray(copy.read_bytes())
    content[5000] ^= 1
    copy.write_bytes(content[:-10])
    summary = info("rlds")
    assert summary["episodes"] == 23
    assert [
        "checksum" in summary["skipped"][0]["reason"],
        "cut short" in summary["skipped"][1]["reason"],
    ] == [True, True]


def test_a_huge_length_field_is_refused_without_reading(copy):
    length = struct.pack("<Q", 2**45)
    copy.write_bytes(length + struct.pack("<I", tf_records.masked_crc(length)))
    assert "cut short" in run_iwr("info", "rlds", fails=True).err


def test_dlimps_added_last_step_never_closes_the_gripper(copy):
    record = {
        "steps/observation/image_0": [flat_jpeg(50)] * 4,
        "steps/observation/depth_0": [b"depth"] * 4,
        "steps/observation/state": (np.arange(28) / 100).tolist(),
        "steps/action": [*[0.0] * 6, 1.0] * 3 + [0.0] * 7,
        "steps/language_instruction": [b"wipe"] * 4,
        "episode_metadata/file_path": [b"/nfs/sink/raw/icra/a/b/c/date/raw/traj_group0/traj3"],
    }
    write_shard(copy, [record])
    (episode,) = open_dataset("rlds")
    assert episode.name == "icra/a/b/c/date/raw/traj_group0/traj3"
    assert episode.actions[:, 6].tolist() == [1, 1, 1]


def test_the_oxe_schema_is_told_by_its_features_and_matched_by_language(samples, copy):
    shutil.copyfile(
        samples / "bridge-rlds/oxe-schema/bridge/0.1.0/features.json", "rlds/features.json"
    )
    Image.new("RGB", (640, 480), (200, 20, 20)).save(png := io.BytesIO(), "PNG")
    record = {
        "steps/observation/image": [png.getvalue()] * 3,
        "steps/observation/state": (np.arange(21) / 64).tolist(),
        "steps/action/world_vector": [0.25] * 9,
        "steps/action/rotation_delta": [0.5] * 9,
        "steps/action/open_gripper": [1, 0, 0],
    }
    key = "steps/observation/natural_language_instruction"
    write_shard(copy, [record | {key: [text] * 3} for text in (b"to the Sink", b"to the stove")])
    result = run_iwr("import", "rlds", "--match", "sink", "--out", "store")
    assert "matched against instructions" in result.err
    (episode,) = open_dataset("store")
    assert_allclose(episode.commands, [[0.25] * 3 + [0.5] * 3 + [g] for g in (1, 0)])
    assert_allclose(episode.actions[:, :6], 7 / 64)
    assert_allclose(episode.image(0).mean(axis=(0, 1)), [200, 20, 20], atol=3)


def test_what_is_missing_is_named(samples, copy):
    assert (
        "no .tfrecord shards" in run_iwr("info", samples / "bridge-rlds/oxe-schema", fails=True).err
    )
    (copy.parent / "features.json").write_text("{}")
    assert "none of Bridge's RLDS schemas" in run_iwr("info", "rlds", fails=True).err
    (copy.parent / "features.json").unlink()
    assert "no features.json" in run_iwr("info", "rlds", fails=True).err


def test_a_part_of_a_release_is_said_to_be_one(copy):
    copy.rename(copy.with_name("bridge_dataset-train.tfrecord-00007-of-01024"))
    assert "only 1 of its 1,024 shards" in run_iwr("info", "rlds").err


def test_duplicates_are_counted_and_not_warned_of_in_the_source_or_its_store(samples):
    octo = samples / "bridge-rlds/octo"  # Its two splits hold the same 25 episodes.
    for words in (("info", octo), ("import", octo, "--out", "store"), ("info", "store")):
        said = run_iwr(*words).err
        assert "Left out 25 second copies" in said
        assert "skipped" not in said
