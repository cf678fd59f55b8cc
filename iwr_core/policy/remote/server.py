"""Offers a policy over openpi's protocol."""

import contextlib
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, Protocol

from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.sync.server import Server, ServerConnection, serve

from iwr_core.common.errors import IwrError, require
from iwr_core.data.labels import LABEL_KIND
from iwr_core.policy.remote import messages
from iwr_core.policy.remote.adapter import Adapter, CameraInput, StateInput
from iwr_core.robot.rig import name_and_arm

if TYPE_CHECKING:
    from iwr_core.learners.inference import TrainedPolicy

Answer = Callable[[dict[str, Any]], dict[str, Any]]  # From a request to its reply.


class Offered(Protocol):
    greeting: dict[str, Any]

    def rollout(self) -> Answer:
        """It is called once for each connection."""


class ServedRun:
    def __init__(self, policy: "TrainedPolicy", name: str, simulated: bool) -> None:
        self._policy, checkpoint = policy, policy.checkpoint
        self.greeting: dict[str, Any] = {"run": name, "task": checkpoint.task}
        self.greeting |= {"checkpoint": checkpoint.weights, "action_space": checkpoint.label_kind}
        if checkpoint.label_kind == LABEL_KIND:  # No other may drive the arm.
            adapter = Adapter(
                cameras=tuple(
                    CameraInput(name=camera, key=messages.key_of(camera), fit="jpeg")
                    for camera in checkpoint.cameras
                ),
                state=StateInput(dtype="float64"),
                history=policy.history,
                reset_key=messages.RESET,
                horizon=checkpoint.config.horizon,
                execution=checkpoint.config.execution,
                simulated=simulated,
                arm=name_and_arm(checkpoint.rig)[1],
            )
            self.greeting["iwr_adapter"] = adapter.settings

    def rollout(self) -> Answer:
        own = self._policy.apart()

        def answer(request: dict[str, Any]) -> dict[str, Any]:
            frames, states = messages.observations_in(request, own.checkpoint.cameras)
            if messages.wants_reset(request):
                own.reset()
            reply: dict[str, Any] = {messages.ACTIONS: own.predict(frames, states)}
            if (status := own.status) and status.gave_up:
                reply[messages.GAVE_UP] = status.reason
            return reply

        return answer


def _health(connection: ServerConnection, request: Request) -> Response | None:
    return connection.respond(HTTPStatus.OK, "OK\n") if request.path == "/healthz" else None


def server_for(offered: Offered, host: str, port: int) -> Server:
    """Each connection has rollouts of its own. They take turns with the networks."""
    turn = threading.Lock()

    def answer(own: Answer, data: bytes | str) -> bytes:
        require(isinstance(data, bytes), "The request is text. Send msgpack.")
        request = messages.unpack(data)  # type: ignore[arg-type]
        with turn:
            started_s = time.monotonic()
            reply = own(request)
            timing = {"infer_ms": 1000 * (time.monotonic() - started_s)}
        return messages.pack(reply | {"server_timing": timing})

    def converse(connection: ServerConnection) -> None:
        own = offered.rollout()
        with contextlib.suppress(ConnectionClosed):
            connection.send(messages.pack(offered.greeting))
            for data in connection:
                try:
                    connection.send(answer(own, data))
                except IwrError as error:
                    connection.send(str(error))
                except (ValueError, TypeError, AttributeError, IndexError):
                    connection.send("The request's images or states are not arrays of numbers.")

    try:
        return serve(
            converse,
            host,
            port,
            compression=None,
            max_size=messages.MAX_BYTES,
            origins=[None],  # Browsers name an origin, so no web page can connect.
            process_request=_health,
        )
    except (OSError, OverflowError) as error:
        raise IwrError(f"Cannot listen on {host}:{port} ({error}). Try another --port.") from None
