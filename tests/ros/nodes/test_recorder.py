"""No crash, full disk or second run may cost a demo."""

import array
import multiprocessing
import os
import random
import resource
import signal
import struct
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from mcap.reader import make_reader
from sensor_msgs.msg import CompressedImage, MultiDOFJointState

from iwr.bringup.graphs import make_graph
from iwr.nodes.recorder import RecorderNode
from iwr.ros.node import run_node
from iwr_core.data.recording.recorder import kept_episodes, recover
from ros.probe import Probe
from support import wait_until

FOLDER = Path("demos/corn")
KEPT_OPEN = []  # Probes that end with their process.


class Camera:
    """Frames of a real camera's size and rate, each of which says when it was sent."""

    def __init__(self, probe):
        self.publisher = probe.node.create_publisher(CompressedImage, "camera/main/compressed", 100)
        topics = "arm/state", "arm/target"
        self._arm = [probe.node.create_publisher(MultiDOFJointState, t, 100) for t in topics]
        probe.node.create_timer(1 / 30, self._send)

    def _send(self):
        data = struct.pack("<d", time.monotonic()) + bytes(60_000)
        self.publisher.publish(CompressedImage(data=array.array("B", data)))
        for publisher in self._arm:
            publisher.publish(MultiDOFJointState())


def frame_times(path):
    with path.open("rb") as file:
        messages = make_reader(file, validate_crcs=True).iter_messages(
            "/iwr/camera/main/compressed"
        )
        return [struct.unpack_from("<d", m.data, len(m.data) - 60_008)[0] for _, _, m in messages]


def start_recorder(**arguments):
    command = make_graph("collect", arguments).command(sys.executable, "recorder")
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def run_recorder(words, environment):
    sys.argv[:] = words
    os.environ.update(environment)
    run_node("recorder", RecorderNode)


def wait_until_recording(probe, camera):
    wait_until(camera.publisher.get_subscription_count, "the recorder")
    probe.start_recording()


def record_and_kill(recorder, number, environment):
    """In a process of its own: DDS remembers the dead, and can crash as it closes after one."""
    os.environ.update(environment)
    rng, probe, kept = random.Random(number), Probe(), {}
    try:
        wait_until_recording(probe, Camera(probe))
        if rng.random() < 0.3:
            time.sleep(0.1)
            path = Path(probe.call("recorder/keep").removeprefix("Kept "))
            kept[path] = path.read_bytes()
            probe.call("recorder/start")
        started_s, (partial,) = time.monotonic(), FOLDER.glob("*.partial")
        time.sleep(rng.uniform(1, 1.6) if number % 4 == 0 else rng.uniform(0, 0.5))
        if rng.random() < 0.3:  # in the middle of keeping it
            probe.call_without_waiting("recorder/keep")
            time.sleep(rng.uniform(0, 0.01))
        KEPT_OPEN.append(probe)
        return kept, {partial.with_suffix(".mcap"): (started_s, time.monotonic())}
    finally:
        os.kill(recorder, signal.SIGKILL)
        probe.stop()


def test_sigkill_at_fifty_random_moments_loses_no_kept_episode_and_at_most_a_second():
    context, kept, cut = multiprocessing.get_context("forkserver"), {}, {}
    context.set_forkserver_preload(["iwr.nodes.recorder", __name__])
    words = make_graph("collect", {}).command(sys.executable, "recorder")[2:]
    for number in range(50):
        recorder = context.Process(target=run_recorder, args=(words, dict(os.environ)))
        recorder.start()
        try:
            with ProcessPoolExecutor(1, context) as pool:
                made = pool.submit(record_and_kill, recorder.pid, number, dict(os.environ)).result()
        finally:
            recorder.kill()
            recorder.join()
        kept, cut = kept | made[0], cut | made[1]
    recover(FOLDER)
    assert (len(cut), len(kept) > 5) == (50, True)
    assert all(path.read_bytes() == content for path, content in kept.items())
    assert set(kept) <= set(kept_episodes(FOLDER))
    lost_s = [
        killed_s - max([started_s, *frame_times(path)])
        for path, (started_s, killed_s) in cut.items()
    ]
    print(f"The most that was lost: {max(lost_s):.2f} s")
    assert max(lost_s) < 1
    assert sum(killed_s - started_s > 1 for started_s, killed_s in cut.values()) > 10


def test_a_disk_that_fills_costs_no_kept_episode_and_recording_goes_on_after(probe):
    recorder, camera = start_recorder(), Camera(probe)
    try:
        wait_until_recording(probe, camera)
        time.sleep(0.3)
        probe.call("recorder/keep")
        first = (FOLDER / "000.mcap").read_bytes()
        resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (500_000, resource.RLIM_INFINITY))
        probe.call("recorder/start")
        wait_until(
            lambda: "001.partial" in probe.status("recorder/status")["problem"], "the warning"
        )
        probe.call("recorder/keep", succeeds=False)
        resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        probe.call("recorder/start")
        probe.call("recorder/keep")
        second = start_recorder()
        assert "Another IWR process is writing" in second.communicate(timeout=60)[1]
    finally:
        recorder.send_signal(signal.SIGINT)
        recorder.communicate()
    assert (FOLDER / "000.mcap").read_bytes() == first
    assert len(frame_times(*recover(FOLDER))) >= 5
    assert [path.name for path in kept_episodes(FOLDER)] == ["000.mcap", "002.mcap"]


def test_nothing_is_recorded_before_the_camera_is_heard_or_added_to_another_rigs_demos(probe):
    recorder = start_recorder()
    assert "not heard from the arm and every camera" in probe.call("recorder/start", succeeds=False)
    wait_until_recording(probe, Camera(probe))
    probe.call("recorder/keep")
    recorder.terminate()
    recorder.communicate()
    Path("rigs").mkdir()
    Path("rigs/sim.yaml").write_text("extends: sim\nstep_hz: 10")
    assert "step_hz was 5.0 and is 10.0" in start_recorder().communicate(timeout=60)[1]
