"""The arm's control tick, lost frames and the nodes' memory, over a long stretch of work.

python benchmarks/control_tick.py [RUN]

It deploys RUN in the simulator on the wall clock, or without RUN collects scripted demos. A
stand-in for the console's page fetches frames and status as the page does, and starts one episode
after another. Ticks are the stamps of arm/target. A frame is lost if another subscriber got it in
an episode, and the recording lacks it.
"""

import argparse
import asyncio
import re
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import aiohttp
import numpy as np
import rclpy
from mcap.reader import make_reader
from sensor_msgs.msg import CompressedImage, MultiDOFJointState

from harness import IWR
from iwr.bringup.domain import take_own_domain
from iwr_core.robot.rig import load_rig

TICKS, FRAMES = "/iwr/arm/target", "/iwr/camera/main/compressed"
EPISODE = {"deploy": ["arm/home", "sim/reset", "policy/start"], "collect": ["teleop/start"]}


def stamp_ns(message: bytes) -> int:
    seconds, nanoseconds = struct.unpack_from("<iI", message, 4)
    return seconds * 10**9 + nanoseconds


def stamps_in(recording: Path, topic: str) -> list[int]:
    with recording.open("rb") as file:
        return [stamp_ns(message.data) for *_, message in make_reader(file).iter_messages(topic)]


def memory_mb(graph: int) -> dict[str, float]:
    listing = subprocess.check_output(
        ["ps", "-ww", "--ppid", str(graph), "-o", "rss,args"], text=True
    )
    found = re.findall(r"(\d+) .* -m iwr\.nodes\.(\w+)", listing)
    return {node: int(kib) * 1024 / 1e6 for kib, node in found}


async def play_the_page(url: str, seconds: float, stamps: dict[str, list[int]], graph: int) -> None:
    async with aiohttp.ClientSession(url, headers={"Origin": url}) as session:

        async def follow(path: str, period_s: float) -> None:
            while True:
                await asyncio.gather(asyncio.sleep(period_s), (await session.get(path)).read())

        views = asyncio.gather(follow("/frames/main", 0.07), follow("/policy-view", 0.3))
        script, acted_s, until_s, early = [], 0.0, None, {}
        async for message in await session.ws_connect("/socket"):
            status, now_s = message.json(), time.monotonic()
            if until_s is None and status["recorder"].get("recording"):
                until_s = now_s + seconds
                stamps[TICKS].clear()
            if until_s and now_s > until_s - 0.8 * seconds:
                early = early or memory_mb(graph)
            if until_s and now_s > until_s:
                break
            busy = status["recorder"].get("recording", True) or status["arm"]["mode"] == "homing"
            if not busy and status["policy"].get("state") != "starting" and now_s - acted_s > 0.5:
                script = script or ["arm/resume", *EPISODE[status["graph"]]]
                await (await session.post(f"/act/{script.pop(0)}")).read()
                acted_s = time.monotonic()
        for node, size in memory_mb(graph).items():
            print(f"{node}: {early[node]:.1f} MB after a fifth of the time, and then {size:.1f}")
        views.cancel()
        await asyncio.gather(views, return_exceptions=True)


def measure(run: Path | None, folder: Path, seconds: float) -> dict[str, list[int]]:
    take_own_domain()
    rclpy.init()
    node, stamps = rclpy.create_node("benchmark"), {TICKS: [], FRAMES: []}
    for topic, kind in ((TICKS, MultiDOFJointState), (FRAMES, CompressedImage)):
        note = stamps[topic].append
        node.create_subscription(kind, topic, lambda m, to=note: to(stamp_ns(m)), 1000, raw=True)
    threading.Thread(target=rclpy.spin, args=[node], daemon=True).start()
    words = ["deploy", f"policy:={run.resolve()}", "wait:=true"] if run else ["collect"]
    words = ["up", *words, f"workspace:={folder}"]
    with (log := folder / "log.txt").open("w") as file:
        graph = subprocess.Popen([*IWR, *words], stdout=file, stderr=file)
    try:
        while not (url := re.search(r"http://localhost:\d+", log.read_text())):
            if graph.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.1)
        asyncio.run(play_the_page(url[0], seconds, stamps, graph.pid))
        stamps[TICKS] = list(stamps[TICKS])  # Ending the graph is not measured.
    finally:
        graph.terminate()
        graph.wait()
    return stamps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, nargs="?")
    parser.add_argument("--minutes", type=float, default=10, help="(default: 10)")
    arguments, rig = parser.parse_args(), load_rig("sim")
    with tempfile.TemporaryDirectory() as folder:
        stamps, frames, lost = measure(arguments.run, Path(folder), arguments.minutes * 60), 0, 0
        for path in (recordings := list(Path(folder).glob("*/*/*.mcap"))):
            kept = set(stamps_in(path, FRAMES))
            sent = {stamp for stamp in stamps[FRAMES] if min(kept) <= stamp <= max(kept)}
            frames, lost = frames + len(sent), lost + len(sent - kept)
    periods = np.diff(stamps[TICKS]) * 1e-9 / rig.period_s
    median, high = np.percentile(periods, [50, 99])
    gap = np.diff(stamps[FRAMES]).max() * 1e-9 / rig.frame_s
    print(
        f"{len(periods):,} ticks, in periods: median {median:.2f}, 99% {high:.2f}, "
        f"longest {periods.max():.2f}"
    )
    print(f"{len(recordings)} episodes, {frames:,} frames, {lost} lost; longest gap {gap:.2f}")


if __name__ == "__main__":
    main()
