"""What the tests of formats share."""

import json
import shlex
import shutil
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iwr_core.data.formats.bridge import tf_records
from support import flat_jpeg, run_iwr


def info(*words):
    return json.loads(run_iwr("info", *words, "--json").out)


def run_suggested(message):
    """Runs the command that an error gives as its example."""
    (line,) = [line for line in message.splitlines() if line.startswith("For example: iwr ")]
    return run_iwr(*shlex.split(line)[3:])


def writable_copy(source, target):
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for folder in (target, *filter(lambda path: path.is_dir(), target.rglob("*"))):
        folder.chmod(0o755)
    return target


def edit_info(root, **changes):
    path = root / "meta/info.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def write_lerobot(
    root, episodes, fps=5, robot=None, cameras=("front",), task="wipe", names=(None, None)
):
    """Version 2.1, from (states, actions). Frame t of camera k has the grey t + 100 k."""
    (root / "meta").mkdir(parents=True)
    (root / "data").mkdir()
    keys = [f"observation.images.{name}" for name in cameras]
    for number, (states, actions) in enumerate(episodes):
        rows = {"observation.state": states.tolist(), "action": actions.tolist()}
        for k, key in enumerate(keys):
            rows[key] = [{"bytes": flat_jpeg((t + 100 * k) % 256)} for t in range(len(states))]
        pq.write_table(pa.table(rows), root / f"data/{number}.parquet")
    features = {
        key: {"dtype": "float32", "shape": [np.shape(values)[1]], "names": named}
        for key, values, named in zip(
            ("observation.state", "action"), episodes[0], names, strict=True
        )
    } | {key: {"dtype": "image", "shape": [24, 32, 3]} for key in keys}
    about = {"codebase_version": "v2.1", "fps": fps, "robot_type": robot, "features": features}
    about["data_path"] = "data/{episode_index}.parquet"
    (root / "meta/info.json").write_text(json.dumps(about))
    listed = [
        {"episode_index": n, "tasks": [task], "length": len(e[0])} for n, e in enumerate(episodes)
    ]
    (root / "meta/episodes.jsonl").write_text("\n".join(map(json.dumps, listed)))
    return root


def write_shard(path, records):
    with path.open("wb") as file:
        for record in records:
            example = tf_records.example_class()()
            for key, values in record.items():
                feature = example.features.feature.add(key=key).value
                kind = {bytes: "bytes_list", float: "float_list", int: "int64_list"}[
                    type(values[0])
                ]
                getattr(feature, kind).value.extend(values)
            payload = example.SerializeToString()
            for piece in (struct.pack("<Q", len(payload)), payload):
                file.write(piece + struct.pack("<I", tf_records.masked_crc(piece)))


def write_rlds(root, splits=("train", "val")):
    """A release with a shard of 25 episodes for each split. Every third is about a carrot."""
    root.mkdir()
    rng = np.random.default_rng(0)
    for split in splits:
        records = [
            {
                "steps/observation/image_0": [flat_jpeg(100 + number + step) for step in range(4)],
                "steps/observation/state": (0.5 * rng.random(28)).tolist(),
                "steps/action": rng.random(28).tolist(),
                "episode_metadata/file_path": [
                    f"/icra/{'pot' if number % 3 else 'carrot'}/{split}/traj{number}".encode()
                ],
            }
            for number in range(25)
        ]
        write_shard(root / f"bridge_dataset-{split}.tfrecord-00000-of-00001", records)

    def holding(**features):
        return {"featuresDict": {"features": features}}

    step = holding(observation=holding(image_0={}, state={}), action={})
    (root / "features.json").write_text(json.dumps(holding(steps={"sequence": {"feature": step}})))
    template = "{DATASET}-{SPLIT}.{FILEFORMAT}-{SHARD_X_OF_Y}"
    listed = [{"name": s, "shardLengths": ["25"], "filepathTemplate": template} for s in splits]
    about = {"name": "bridge_dataset", "splits": listed}
    (root / "dataset_info.json").write_text(json.dumps(about))
    return root
