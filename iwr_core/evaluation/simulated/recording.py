"""Writes a rollout without ROS as a ROS 2 bag, with the cameras and the arm at each frame."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mcap_ros2.writer import Writer

from iwr_core.common.files import atomic
from iwr_core.data.recording.recorder import METADATA_NAME, RECORDING, Topic
from iwr_core.robot import wire
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.rotations import to_quaternion

_IMAGE, _POSE = "sensor_msgs/msg/CompressedImage", "sensor_msgs/msg/MultiDOFJointState"


def write_recording(path: Path, about: dict[str, Any], frames: Sequence[Observation]) -> None:
    with atomic(path) as draft, draft.open("wb") as file, Writer(file) as bag:
        bag.add_metadata(METADATA_NAME, {"json": json.dumps(RECORDING.header | about)})
        texts = {kind: Topic.of("", kind).definition.decode() for kind in (_IMAGE, _POSE)}
        kinds = {kind: bag.register_msgdef(kind, text) for kind, text in texts.items()}
        for seen in frames:
            time_ns = round(seen.time_s * 1e9)
            stamp = dict(zip(("sec", "nanosec"), divmod(time_ns, 10**9), strict=True))
            header = {"header": {"stamp": stamp, "frame_id": seen.frame_id}}
            messages = [(wire.STATE, _POSE, _pose(seen.measured))]
            messages += [(wire.TARGET, _POSE, _pose(seen.target))]
            for camera, jpeg in seen.frames.items():
                messages += [(wire.image_topic(camera), _IMAGE, {"format": "jpeg", "data": jpeg})]
            for topic, kind, fields in messages:
                name = f"{wire.NAMESPACE}/{topic}"
                bag.write_message(name, kinds[kind], header | fields, time_ns)


def _pose(pose: Pose) -> dict[str, Any]:
    end_effector = {
        "translation": dict(zip("xyz", pose.position.tolist(), strict=True)),
        "rotation": dict(zip("xyzw", map(float, to_quaternion(pose.rotation)), strict=True)),
    }
    finger = {"translation": {"y": float(pose.finger_m)}, "rotation": {"w": 1.0}}
    return {"joint_names": list(wire.POSE_NAMES), "transforms": [end_effector, finger]}
