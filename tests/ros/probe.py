"""A stranger's program on the graph: plain rclpy and standard messages, and none of our code."""

import copy
import json
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import rclpy
from builtin_interfaces.msg import Duration
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import MultiDOFJointState
from std_msgs.msg import String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from support import IWR, wait_until

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Graph:
    def __init__(self, log, *words):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [*IWR, "up", *map(str, words)], stdout=file, stderr=file
            )

    @property
    def output(self):
        return self._log.read_text()

    def processes(self):
        """The ids of all that it has started, by the module that each runs."""
        parents, modules = {}, {}
        for folder in Path("/proc").glob("[0-9]*"):
            try:
                parent = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
                words = (folder / "cmdline").read_text().split("\0")
            except (OSError, UnicodeDecodeError):
                continue
            if words[1:2] == ["-m"]:
                parents[int(folder.name)], modules[int(folder.name)] = parent, words[2]
        ours = {self.process.pid, *(p for p in parents if parents[p] == self.process.pid)}
        return {modules[p].rpartition(".")[2]: p for p in parents if parents[p] in ours}

    def finish(self, patience_s=180):
        code = self.process.wait(patience_s)
        assert "Traceback" not in self.output
        return code


class Probe:
    def __init__(self, namespace="/iwr"):
        self._context = rclpy.Context()
        self._context.init(args=[], initialize_logging=False)
        self.node = rclpy.create_node(
            "probe", namespace=namespace, context=self._context, start_parameter_services=False
        )
        self.newest, self.arm, self._clients = {}, {}, {}
        for topic in ("arm/state", "arm/target"):
            self.listen(MultiDOFJointState, topic)
        self.node.create_subscription(DiagnosticArray, "arm/diagnostics", self._on_arm, LATCHED)
        self._teleop = self.node.create_publisher(MultiDOFJointTrajectory, "teleop/chunk", 10)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def _spin(self):
        while not self._closing.is_set():
            self._executor.spin_once(timeout_sec=0.05)

    def _on_arm(self, message):
        self.arm = {pair.key: pair.value for pair in message.status[0].values}

    def listen(self, kind, topic, qos=10):
        self.node.create_subscription(kind, topic, lambda m: self.newest.update({topic: m}), qos)

    def status(self, topic):
        if topic not in self.newest:
            self.listen(String, topic, LATCHED)
        return json.loads(wait_until(lambda: self.newest.get(topic), topic).data)

    def position(self, topic="arm/target"):
        at = wait_until(lambda: self.newest.get(topic), topic).transforms[0].translation
        return np.array([at.x, at.y, at.z])

    def call_without_waiting(self, service):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(Trigger, service)
        wait_until(self._clients[service].service_is_ready, service)
        return self._clients[service].call_async(Trigger.Request())

    def call(self, service, succeeds=True):
        future = self.call_without_waiting(service)
        wait_until(future.done, f"an answer from {service}")
        assert future.result().success == succeeds, future.result().message
        return future.result().message

    def call_when_ready(self, service):
        """For a service that refuses while the graph is not ready, as after a stall."""

        def accepted():
            future = self.call_without_waiting(service)
            wait_until(future.done, f"an answer from {service}")
            return future.result().success and future.result()

        return wait_until(accepted, f"{service} to be accepted").message

    def run_policy(self):
        """Returns once it drives the arm. A stall ends a rollout, and then another is started."""

        def driving():
            if self.status("policy/status")["state"] == "idle":
                self.call_without_waiting("policy/start")
                time.sleep(0.2)
                return False
            return self.arm.get("mode") == "policy"

        wait_until(driving, "the policy to drive")

    def stamp_s(self, topic):
        stamp = wait_until(lambda: self.newest.get(topic), topic).header.stamp
        return stamp.sec + stamp.nanosec * 1e-9

    def start_recording(self):
        wait_until(lambda: self.status("recorder/status")["connected"], "the recorder")
        self.call("recorder/start")

    def send(self, position, after_s=0.1, frame=None, finger_m=None, copies=1, publisher=None):
        target = wait_until(lambda: self.newest.get("arm/target"), "the arm")
        transforms, header = copy.deepcopy(target.transforms), copy.deepcopy(target.header)
        at = transforms[0].translation
        at.x, at.y, at.z = map(float, position)
        transforms[1].translation.y = finger_m or transforms[1].translation.y
        header.frame_id = frame or header.frame_id
        delay = Duration(sec=int(after_s), nanosec=int(after_s % 1 * 1e9))
        point = MultiDOFJointTrajectoryPoint(transforms=transforms, time_from_start=delay)
        names, points = target.joint_names, [point] * copies
        (publisher or self._teleop).publish(
            MultiDOFJointTrajectory(header=header, joint_names=names, points=points)
        )

    def drive(self, position):
        def arrived():
            self.send(position)
            time.sleep(0.03)
            return np.linalg.norm(self.position() - position) < 1e-6

        wait_until(arrived, "the target to arrive")

    def stays(self, doing=lambda: None, seconds=0.7):
        """By the arm's own clock, from the first target that it sends after this call."""
        now_s = time.time()
        wait_until(lambda: self.stamp_s("arm/target") >= now_s, "the arm's next target")
        before, until_s = self.position(), self.stamp_s("arm/target") + seconds
        while self.stamp_s("arm/target") < until_s:
            assert time.time() < now_s + 90, "the arm fell silent"
            doing()
            time.sleep(0.03)
        return (self.position() == before).all()

    def stop(self):
        self._closing.set()
        self._thread.join()

    def close(self):
        self.stop()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
