"""Policies that fail in their second prediction of a rollout, and a server in openpi's manner."""

import contextlib
import os
import threading
import time

import numpy as np
from websockets.sync.server import serve

STEP = np.tile([0.004, 0, 0, 0, 0, 0, 1.0], (3, 1))
CAUSES = {
    "Nan": "hold NaN",
    "Narrow": "the shape (3, 6)",
    "Raises": "raised KeyError in line",
    "Hangs": "no answer within",
    "Dies": "process died",
}


class Sound:
    history = 1

    def reset(self):
        self.calls = 0

    def predict(self, images, states, instruction=None):
        print("This must not reach the results.")
        assert (images[0].dtype, images[0].shape[2], states.shape) == (np.uint8, 3, (1, 7))
        assert instruction
        self.calls += 1
        return self.second() if self.calls == 2 else STEP

    def second(self):
        return STEP


class Nan(Sound):
    def second(self):
        return STEP * np.nan


class Narrow(Sound):
    def second(self):
        return STEP[:, :6]


class Raises(Sound):
    def second(self):
        return {}["<b>"]


class Hangs(Sound):
    timeout_s = 2

    def second(self):
        time.sleep(1000)


class Dies(Sound):
    def second(self):
        os._exit(1)


@contextlib.contextmanager
def openpi_server(infer, metadata=None, port=0):
    """It packs by openpi's own code. Like openpi's server, it sends an error as text and closes."""
    import pytest

    packing = pytest.importorskip("openpi_client.msgpack_numpy", reason="See .ci/run.")

    def converse(connection):
        connection.send(packing.packb(metadata if metadata is not None else {}))
        for data in connection:
            try:
                connection.send(packing.packb(infer(packing.unpackb(data))))
            except ConnectionAbortedError:
                return
            except KeyError as error:
                connection.send(f"Traceback (most recent call last):\n  ...\nKeyError: {error}\n")
                return

    with serve(converse, "127.0.0.1", port, max_size=None) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}"
