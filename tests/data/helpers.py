"""What the tests of formats share."""

import json
import shlex
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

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


def write_lerobot(root, episodes, fps=5, robot=None, cameras=("front",), task="wipe"):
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
        key: {"dtype": "float32", "shape": [np.shape(values)[1]]}
        for key, values in zip(("observation.state", "action"), episodes[0], strict=True)
    } | {key: {"dtype": "image", "shape": [24, 32, 3]} for key in keys}
    about = {"codebase_version": "v2.1", "fps": fps, "robot_type": robot, "features": features}
    about["data_path"] = "data/{episode_index}.parquet"
    (root / "meta/info.json").write_text(json.dumps(about))
    listed = [
        {"episode_index": n, "tasks": [task], "length": len(e[0])} for n, e in enumerate(episodes)
    ]
    (root / "meta/episodes.jsonl").write_text("\n".join(map(json.dumps, listed)))
    return root
