"""Two rigs on one ROS domain, and what RViz and diagnostic tools get from each."""

import contextlib
import time

import numpy as np
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import Marker

from iwr_core.common.config import SHIPPED
from ros.probe import LATCHED, Probe
from support import run_iwr, wait_until


def xyz(point):
    return [point.x, point.y, point.z]


def test_neither_of_two_rigs_obeys_the_other_and_each_can_be_seen(up, probe):
    up("collect", "workspace:=one")
    up("collect", "namespace:=left", "workspace:=two")
    with contextlib.closing(Probe("/left/iwr")) as left:
        names, start = set(), left.position()
        probe.node.create_subscription(
            DiagnosticArray, "/diagnostics", lambda m: names.add(m.status[0].name), 10
        )
        probe.listen(PoseStamped, "viz/target")
        probe.listen(Path, "viz/chunk")
        probe.listen(Marker, "viz/limits", LATCHED)
        probe.drive(goal := [0.33, 0.02, 0.14])
        astray = probe.node.create_publisher(MultiDOFJointTrajectory, "/left/iwr/teleop/chunk", 10)
        wait_until(astray.get_subscription_count, "the other arm")
        assert left.stays(lambda: probe.send(goal, publisher=astray))
        assert (left.position() == start).all()

        def planned():
            probe.send(goal)
            time.sleep(0.03)
            return getattr(probe.newest.get("viz/chunk"), "poses", None)

        np.testing.assert_allclose(xyz(wait_until(planned, "the path")[0].pose.position), goal)
        run_iwr("call", "arm/stop", "--namespace", "left")
        wait_until(lambda: left.arm.get("mode") == "stopped", "the stop")
        assert probe.arm["mode"] != "stopped"
    wait_until(lambda: names == {"iwr/arm", "left/iwr/arm"}, "both arms' diagnostics")
    target = wait_until(lambda: probe.newest.get("viz/target"), "the target")
    np.testing.assert_allclose(xyz(target.pose.position), goal, atol=1e-6)
    box = wait_until(lambda: probe.newest.get("viz/limits"), "the box")
    assert (len(box.points), max(map(xyz, box.points))) == (24, [0.45, 0.25, 0.3])
    shown = yaml.safe_load((SHIPPED / "rviz/iwr.rviz").read_text())["Visualization Manager"]
    assert shown["Global Options"]["Fixed Frame"] == target.header.frame_id
    assert all(probe.node.count_publishers(d["Topic"]["Value"]) for d in shown["Displays"][1:])


def test_a_namespace_must_be_a_ros_name():
    assert "is not a ROS name" in run_iwr("up", "collect", "namespace:=my rig", fails=True).err
