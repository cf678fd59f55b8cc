"""The arm's core with motors that follow at once, on a clock that the test turns."""

import numpy as np

from iwr_core.robot.arm import Arm
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.health import Joints
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig

LIMITER = Rig(name="test").limiter
FRAME = "test/base_link"
START = np.array([0.3, 0, 0.15, 0, 0, 0, 1.0])


def state(**changes):
    names = "x", "y", "z", "roll", "pitch", "yaw", "opening"
    return np.array([changes.get(name, value) for name, value in zip(names, START, strict=True)])


class Bench:
    def __init__(self, rig=None, angles=None):
        self.rig = rig or Rig(name="test")
        self.arm, self.now_s = Arm(self.rig, FRAME), 100.0
        start = self.rig.limiter.solve(self.rig.start_pose) if angles is None else angles
        self.commands = [Joints(np.array(start), 0.035)]
        self.run(0.02)

    def run(self, seconds, beating=False, reading=lambda command: command):
        for _ in range(round(seconds / 0.02)):
            self.now_s += 0.02
            if (joints := reading(self.commands[-1])) is not None:
                self.arm.on_joints(joints, self.now_s)
            if beating:
                self.arm.on_heartbeat(self.now_s)
            self.commands.append(self.arm.tick(self.now_s))

    def send(self, source, *points, age_s=0.0, frame=FRAME):
        """Each point is (seconds from now, state). Returns the refusal, if any."""
        timed = tuple(Point(self.now_s + after_s, Pose.from_state(s)) for after_s, s in points)
        return self.arm.on_chunk(source, Chunk(self.now_s - age_s, frame, timed), self.now_s)

    @property
    def target(self):
        return self.arm.target.state

    def holds_still(self, **how):
        first = len(self.commands) - 1
        self.run(1.0, **how)
        later = self.commands[first:]
        return all(
            (c.angles == later[0].angles).all() and c.finger_m == later[0].finger_m for c in later
        )
