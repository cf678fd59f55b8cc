"""Links to a policy in another process. Each failure, a hang too, raises IwrError in time."""

import contextlib
import multiprocessing
import os
import socket
import subprocess
import sys
import threading
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from iwr_core.common.errors import IwrError, require
from iwr_core.policy.remote import messages

_CONNECTING_S, _IMPORTING_S = 10.0, 600.0
_MOST_CHARACTERS = 200


def printable(text: object) -> str:
    """Another program's words, cut short and without the codes that a terminal would obey."""
    return "".join(filter(str.isprintable, str(text)[:_MOST_CHARACTERS])).rstrip(".")


class Link(ABC):
    greeting: dict[str, Any]  # What the policy says of itself, before any request.
    _LOST: str

    @abstractmethod
    def _exchange(self, request: bytes | None) -> bytes | str:
        """Sends the request, if there is one, and waits for a message. Text is an error."""

    @abstractmethod
    def _cut(self) -> None:
        """Makes an exchange that is under way fail. Another thread calls it."""

    @abstractmethod
    def close(self) -> None: ...

    def ask(self, request: dict[str, Any] | None, timeout_s: float) -> dict[str, Any]:
        """After an error, the link is closed. So a late reply is never taken for a newer one."""
        try:
            data = None if request is None else messages.pack(request)
            return messages.unpack(self._reply(data, timeout_s))
        except BaseException:
            self.close()
            raise

    def _reply(self, request: bytes | None, timeout_s: float) -> bytes:
        late = threading.Event()

        def give_up() -> None:
            late.set()
            self._cut()

        (timer := threading.Timer(timeout_s, give_up)).start()
        try:
            reply = self._exchange(request)
        except (OSError, EOFError, WebSocketException):
            reply = self._LOST
        finally:
            timer.cancel()
        require(not late.is_set(), f"it gave no answer within its timeout_s of {timeout_s:g} s")
        if isinstance(reply, str):  # openpi sends a whole traceback, which ends with the cause.
            raise IwrError(printable("".join(reply.strip().splitlines()[-1:])))
        return reply


class ServerLink(Link):
    _LOST = "the link to its server was lost"

    def __init__(self, address: str) -> None:
        self._stack = contextlib.ExitStack()
        try:
            self._connection = self._stack.enter_context(
                connect(
                    address,
                    compression=None,
                    proxy=None,
                    max_size=messages.MAX_BYTES,
                    open_timeout=_CONNECTING_S,
                    close_timeout=1,
                    ping_interval=None,  # openpi's server answers no ping while it predicts.
                )
            )
        except (OSError, ValueError, WebSocketException) as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            raise IwrError(f"its server cannot be reached ({reason})") from None
        self.greeting = self.ask(None, _CONNECTING_S)

    def _exchange(self, request: bytes | None) -> bytes | str:
        if request:
            self._connection.send(request)
        return self._connection.recv()

    def _cut(self) -> None:
        with contextlib.suppress(OSError):
            self._connection.socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._stack.close()


class ObjectLink(Link):
    """Runs the object in a process of its own, which can be killed if it hangs."""

    _LOST = "its process died"

    def __init__(self, file: Path, name: str) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        with theirs:
            words = "-m", "iwr_core.policy.remote.worker", str(file), name, str(theirs.fileno())
            self._process = subprocess.Popen(
                [sys.executable, *words],
                env=os.environ | {"PYTHONSAFEPATH": "1"},  # No stray file stands in for a library.
                stdin=subprocess.DEVNULL,
                stdout=sys.__stderr__,  # What it prints must not mix with a command's results.
                pass_fds=[theirs.fileno()],
            )
        self.greeting = self.ask(None, _IMPORTING_S)

    def _exchange(self, request: bytes | None) -> bytes | str:
        if request:
            self._pipe.send_bytes(request)
        reply = self._pipe.recv_bytes(messages.MAX_BYTES)
        return reply[1:].decode() if reply.startswith(messages.ERROR) else reply

    def _cut(self) -> None:
        self._process.kill()
        # The policy's own children may hold its end of the pipe open.
        with (
            contextlib.suppress(OSError),
            socket.fromfd(self._pipe.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as end,
        ):
            end.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()
