import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.serialization import deserialize_message, serialize_message

from iwr.nodes.parts.pacing import Pacer
from iwr.ros import messages
from iwr_core.robot.arm import Status
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.limits import LimitError
from iwr_core.robot.pose import Pose
from iwr_core.robot.reasons import Cause, Reason

NOW_S = 1_800_000_000.9999999


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def test_a_chunk_survives_the_wire_whatever_its_scalars_are():
    turned = Pose.from_state([0, 0, 0, 0.1, -0.2, 2.5, 0]).rotation
    poses = (
        Pose(np.array([1, 0, 2]), turned, 0),
        Pose(np.float32([0.25, 0.5, 0]), turned, np.float32(0.03125)),
    )
    chunk = Chunk(NOW_S, "arm", (Point(NOW_S + 0.1, poses[0]), Point(NOW_S + 1.7, poses[1])))
    back = messages.chunk_of(over_the_wire(messages.chunk_message(chunk)))
    assert (back.stamp_s, back.frame_id) == (NOW_S, "arm")
    for ours, original in zip(back.points, chunk.points, strict=True):
        assert ours.time_s == pytest.approx(original.time_s, abs=1e-6)
        assert_allclose(ours.pose.state, original.pose.state, atol=1e-6)


@pytest.mark.parametrize("fault", ["names", "count", "quaternion"])
def test_a_malformed_chunk_reaches_the_core_as_one_that_it_refuses(fault):
    message = messages.chunk_message(Chunk(5, "arm", (Point(6, Pose(np.zeros(3), np.eye(3))),)))
    if fault == "names":
        message.joint_names = ["tool", "gripper"]
    elif fault == "count":
        message.points[0].transforms.pop()
    else:
        message.points[0].transforms[0].rotation.w = 0.0
    with pytest.raises(LimitError):
        messages.chunk_of(over_the_wire(message)).check_form()


def test_the_arms_status_has_a_sentence_and_a_code_and_comes_back_whole():
    overload = Reason(Cause.OVERCURRENT, joint="elbow", current_ma=1500.25)
    status = Status("stopped", overload, 1, 2, Reason(Cause.STOP, reason=overload), 0, None, 4)
    message = over_the_wire(messages.status_message(status, "1.46", NOW_S, "arm"))
    assert messages.status_of(message) == (status, 1.46)
    assert message.status[0].message == "stopped: the elbow motor draws 1500 mA"
    details = '{"code": "overcurrent", "joint": "elbow", "current_ma": 1500.25}'
    assert {pair.key: pair.value for pair in message.status[0].values} == {
        "mode": "stopped",
        "reason": "the elbow motor draws 1500 mA",
        "reason_code": "overcurrent",
        "reason_details": details,
        "limit_hits": "1",
        "interruptions": "2",
        "interrupted_by": "a stop: the elbow motor draws 1500 mA",
        "interrupted_by_code": "stop",
        "interrupted_by_details": f'{{"code": "stop", "reason": {details}}}',
        "faults": "0",
        "fault": "",
        "fault_code": "",
        "fault_details": "",
        "holds": "4",
        "load": "1.46",
    }


def test_the_fast_clock_waits_for_a_heartbeat_and_for_the_chunk_that_it_names():
    pacer = Pacer()
    pacer.on_heartbeat("policy", chunk_s=0, next_s=1.1, wall_s=0)
    assert [pacer.may_pass(now_s, 0) for now_s in (1.08, 1.1)] == [True, False]
    pacer.on_heartbeat("policy", chunk_s=1.1, next_s=1.2, wall_s=0)
    assert not pacer.may_pass(1.1, 0)
    pacer.on_chunk("policy", 1.1)
    assert [pacer.may_pass(now_s, 0) for now_s in (1.1, 1.2)] == [True, False]
    assert pacer.may_pass(1.2, wall_s=61)  # Its source has gone.
