"""Each node in turn freezes in mid-rollout."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from iwr.bringup.graphs import make_graph
from iwr_core.evaluation.log import TrialLog
from ros.surface import check_surface
from support import wait_until


@contextlib.contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_nodes_start_in_reverse_order_and_a_stall_of_any_ends_the_rollout(probe, trained):
    graph, nodes = make_graph("deploy", {"policy": str(trained), "wait": "true"}), {}

    def is_idle():
        return probe.status("policy/status")["state"] == "idle"

    def start_rollout():
        wait_until(lambda: probe.arm.get("mode") == "holding", "the hold")
        assert probe.stays()
        probe.run_policy()

    def is_stopped():
        """A frozen peer can also block DDS for a second, which ends the rollout by itself."""
        if is_idle() and probe.arm["mode"] == "holding":
            probe.call_without_waiting("policy/start")
            time.sleep(0.3)
        return probe.arm["mode"] == "stopped" and is_idle()

    try:
        for name in reversed(graph.nodes):
            nodes[name] = subprocess.Popen(graph.command(sys.executable, name))
            wait_until(lambda name=name: name in probe.node.get_node_names(), name)
        wait_until(is_idle, "the policy")
        check_surface(probe, "arm", "policy", "sim")
        for name in ("sim", "arm"):
            start_rollout()
            with frozen(nodes[name].pid):
                wait_until(is_idle, "the rollout's end")
                if name == "sim":  # The arm's node goes on, and passes no old pose for a new one.
                    wait_until(
                        lambda: probe.stamp_s("arm/target") > probe.stamp_s("arm/state") + 1, "it"
                    )
            assert "falling silent" in probe.status("policy/status")["ended_by"]
            assert probe.status("policy/status")["ended_by_code"] == "sensors_silent"
        for name in ("console", "teleop", "recorder"):
            start_rollout()
            with frozen(nodes[name].pid):
                wait_until(is_stopped, "the stop")
                assert probe.arm["reason"] == f"the {name} node has stalled"
                assert probe.stays()
                probe.call("arm/resume")
        wait_until(Path("rollouts/corn/004.mcap").is_file, "the recordings")
    finally:
        for process in nodes.values():
            process.terminate()
        codes = [process.wait(30) for process in nodes.values()]
    assert not any(codes)


def test_a_stalled_evaluator_stops_the_arm_and_voids_the_trial(up, probe, trained):
    graph = up("evaluate", f"policy:={trained}", "name:=stalled")
    wait_until(lambda: probe.arm.get("mode") == "policy", "the trial")

    def is_stopped():
        """If the freeze blocks DDS, the rollout ends by itself. Only a moving arm is stopped."""
        if probe.status("policy/status")["state"] == "idle":
            probe.send(probe.position() + 1e-4)
            time.sleep(0.03)
        return probe.arm["mode"] == "stopped"

    with frozen(graph.processes()["evaluator"]):
        wait_until(is_stopped, "the stop")
        assert probe.stays()
    wait_until(lambda: "Trial 001: " in graph.output, "the verdict")
    assert TrialLog(Path("evaluations/stalled/trials.jsonl")).trials["001"].verdict.void
    assert "the evaluator node has stalled" in graph.output
