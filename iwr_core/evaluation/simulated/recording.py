"""A rollout without ROS, as a recording like the graph's: the cameras and the arm at each frame."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mcap_ros2.writer import Writer

from iwr_core.common.files import atomic
from iwr_core.data.recorder import METADATA_NAME, RECORDING
from iwr_core.robot import wire
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.rotations import to_quaternion

_IMAGE, _POSE = "sensor_msgs/msg/CompressedImage", "sensor_msgs/msg/MultiDOFJointState"
_HEADER = {
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
}
_DEFINITIONS = {
    _IMAGE: {"": "std_msgs/Header header, string format, uint8[] data", **_HEADER},
    _POSE: {
        "": "std_msgs/Header header, string[] joint_names, geometry_msgs/Transform[] transforms, "
        "geometry_msgs/Twist[] twist, geometry_msgs/Wrench[] wrench",
        **_HEADER,
        "geometry_msgs/Transform": "Vector3 translation, Quaternion rotation",
        "geometry_msgs/Twist": "Vector3 linear, Vector3 angular",
        "geometry_msgs/Wrench": "Vector3 force, Vector3 torque",
        "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
        "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
    },
}


def write_recording(path: Path, about: dict[str, Any], frames: Sequence[Observation]) -> None:
    with atomic(path) as draft, draft.open("wb") as file, Writer(file) as bag:
        bag.add_metadata(METADATA_NAME, {"json": json.dumps(RECORDING.header | about)})
        kinds = {name: bag.register_msgdef(name, _text(d)) for name, d in _DEFINITIONS.items()}
        for seen in frames:
            time_ns = round(seen.time_s * 1e9)
            stamp = dict(zip(("sec", "nanosec"), divmod(time_ns, 10**9), strict=True))
            header = {"header": {"stamp": stamp, "frame_id": seen.frame_id}}
            messages = [(wire.STATE, _POSE, _pose(seen.measured))]
            messages += [(wire.TARGET, _POSE, _pose(seen.target))]
            for camera, jpeg in seen.frames.items():
                messages += [(wire.image_topic(camera), _IMAGE, {"format": "jpeg", "data": jpeg})]
            for topic, kind, fields in messages:
                bag.write_message(
                    f"{wire.NAMESPACE}/{topic}", kinds[kind], header | fields, time_ns
                )


def _text(definition: dict[str, str]) -> str:
    return "".join(
        (f"{'=' * 80}\nMSG: {name}\n" if name else "") + fields.replace(", ", "\n") + "\n"
        for name, fields in definition.items()
    )


def _pose(pose: Pose) -> dict[str, Any]:
    tool = {
        "translation": dict(zip("xyz", pose.position.tolist(), strict=True)),
        "rotation": dict(zip("xyzw", map(float, to_quaternion(pose.rotation)), strict=True)),
    }
    finger = {"translation": {"y": float(pose.finger_m)}, "rotation": {"w": 1.0}}
    return {"joint_names": [wire.TOOL, wire.FINGER], "transforms": [tool, finger]}
