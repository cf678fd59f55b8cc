"""What the link to `iwr serve` adds to a chunk, with our client and with openpi's.

python benchmarks/serving.py RUN DEMOS

The link's time is a request's whole time less the policy's own, which the server reports. Our
client sends the camera's JPEG file, and openpi's sends the decoded frame. It needs openpi-client.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from openpi_client.websocket_client_policy import WebsocketClientPolicy

from harness import IWR
from iwr_core import open_dataset
from iwr_core.data import pixels
from iwr_core.policy.remote.outside import outside_policy

REQUESTS = 100


def link_ms(ask: Callable[[], dict[str, Any]]) -> tuple[float, float]:
    """Returns the median and the 95th percentile."""
    times_ms = []
    for _ in range(REQUESTS):
        started_s = time.perf_counter()
        own_ms = ask()["server_timing"]["infer_ms"]
        times_ms.append(1000 * (time.perf_counter() - started_s) - own_ms)
    return statistics.median(times_ms), statistics.quantiles(times_ms, n=20)[-1]


def main(run: str, demos: str) -> None:
    demo = next(iter(open_dataset(demos)))
    jpeg, states = demo.original(0), demo.states[:1]
    command = [*IWR, "serve", run, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[-1]
            outside, theirs = outside_policy(address), WebsocketClientPolicy(address)
            link, adapter = outside.link(), outside.adapter

            def ask() -> dict[str, Any]:
                reply = link.ask(adapter.request([{"main": jpeg}], states, ""), 10)
                adapter.motion(reply, states[0], demo.rate_hz)
                return reply

            request = {"observation/image": pixels.decode(jpeg), "observation/state": states[0]}
            ours, peers = link_ms(ask), link_ms(lambda: theirs.infer(request))
            link.close()
        finally:
            server.terminate()
    print(f"Frames of {request['observation/image'].shape}. The median and 95th percentile:")
    print("IWR's client: {:.2f} ms, {:.2f} ms".format(*ours))
    print("openpi's client: {:.2f} ms, {:.2f} ms".format(*peers))
    print(f"Ours takes {ours[0] / peers[0]:.1f} times as long.")


if __name__ == "__main__":
    main(*sys.argv[1:])
