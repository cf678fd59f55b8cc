"""The console's HTTP and WebSocket server."""

import asyncio
import contextlib
import errno
import functools
import json
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from iwr.console import access
from iwr.console.driving import Seat
from iwr.console.library import Library, policy_view, title_of
from iwr_core.common.errors import IwrError, explain, require
from iwr_core.evaluation.folder import Folder
from iwr_core.pipeline.runs.run import REPORT_FILE
from iwr_core.robot.observation import MAIN
from iwr_core.robot.teleop.controller import Sample

PAGE = Path(__file__).parent / "page"
MAX_MESSAGE_BYTES = 4096
_PORTS_TRIED = 20
_COOKIE = "iwr_token"
_EPISODE = "/{kind:demos|corrections}/{name}"
_LIBRARY_PERIOD_S = 0.25
_OPEN_TO_ALL = ("/pair", "/page/pair.js", "/page/console.css")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REPORT_HEADERS = {"Content-Security-Policy": "script-src 'none'; frame-ancestors 'none'"}


class Robot(Protocol):
    """What the server needs from the ROS graph. It calls these from its own thread."""

    def status(self) -> dict[str, Any]: ...

    def frame(self, camera: str) -> bytes | None: ...

    def act(self, action: str) -> "Future[str]": ...

    def drive(self, sample: Sample) -> None: ...

    def judge(self, verdict: str) -> None: ...


class Server:
    def __init__(self, robot: Robot, library: Library) -> None:
        self.pairing = access.Pairing()
        self._robot, self._library, self._seat = robot, library, Seat()
        self._wifi: str | None = None
        # Reading files must not delay controller samples, and encoding video must delay neither.
        self._files, self._videos = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._stamp = library.stamp()
        self._loop = asyncio.new_event_loop()
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_MESSAGE_BYTES)
        app.on_response_prepare.append(_add_headers)
        pages = {f"/page/{file.name}": file.name for file in PAGE.iterdir()}
        for path, name in (pages | {"/": "index.html", "/pair": "pair.html"}).items():
            app.router.add_get(path, functools.partial(_page, name))
        app.router.add_post("/pair", self._pair)
        app.router.add_get("/socket", self._socket)
        app.router.add_post("/act/{action:.+}", self._act)
        app.router.add_get("/frames/{camera}", self._frame)
        app.router.add_get("/policy-view", self._policy_view)
        app.router.add_get("/retrieval", self._retrieval)
        app.router.add_get("/learned", self._learned)
        files = functools.partial(_on_thread, self._files)
        app.router.add_get("/proposals", files(lambda: list(library.proposals())))
        app.router.add_post("/proposals/skip", files(library.skip_proposal, _message))
        app.router.add_get("/overlays", files(lambda: library.overlays(robot.frame(MAIN))))
        app.router.add_get("/overlays/{identity}", files(library.overlay, _jpeg))
        app.router.add_get("/demos", files(library.demos))
        videos = functools.partial(_on_thread, self._videos)
        app.router.add_get(_EPISODE + "/video", videos(library.video, web.FileResponse))
        app.router.add_post(_EPISODE + "/{change:discard|restore}", self._flag)
        app.router.add_post("/verdict", self._verdict)
        app.router.add_get(r"/trials/{label:\d+(-\d+)?}/video", self._trial_video)
        app.router.add_get(r"/conditions/{number:\d{1,4}}", self._photo)
        app.router.add_get("/report", self._report)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._run(self._runner.setup())
        self._watcher = asyncio.run_coroutine_threadsafe(self._watch_the_library(), self._loop)

    def _run(self, work: Any) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def listen(self, first_port: int, wifi: str | None = None, certificates: Path = Path()) -> int:
        """Listens on loopback, or at `wifi` with TLS and pairing. Returns the port."""
        tls = access.tls_context(certificates, wifi) if wifi else None
        self._wifi = wifi or self._wifi
        for port in range(first_port, first_port + _PORTS_TRIED):
            try:
                self._run(
                    web.TCPSite(self._runner, wifi or "127.0.0.1", port, ssl_context=tls).start()
                )
            except OSError as error:
                require(
                    error.errno == errno.EADDRINUSE, f"{wifi} is not an address of this machine."
                )
            else:
                return port
        raise IwrError(f"Ports {first_port} to {port} are all in use. Choose another with port:=")

    def close(self) -> None:
        self._watcher.cancel()
        self._run(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._files.shutdown(cancel_futures=True)
        self._videos.shutdown(cancel_futures=True)

    async def _watch_the_library(self) -> None:
        """Polls the demos, which the recorder, any page or the user's shell may change."""
        while True:
            await asyncio.sleep(_LIBRARY_PERIOD_S)
            with contextlib.suppress(OSError):  # A file was moved while it was being looked at.
                self._stamp = await asyncio.to_thread(self._library.stamp)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        changes_state = request.method not in ("GET", "HEAD") or request.path == "/socket"
        wifi = self._wifi if request.secure else None
        if why := access.refusal(request.host, request.headers.get("Origin"), changes_state, wifi):
            return _message(why, status=403)
        paired = not request.secure or self.pairing.admits(request.cookies.get(_COOKIE, ""))
        if not paired and request.path == "/":
            raise web.HTTPFound("/pair")
        if not paired and request.path not in _OPEN_TO_ALL:
            return _message("Pair this device first.", status=401)
        try:
            return await handler(request)
        except (IwrError, OSError) as error:
            return _message(explain(error), status=409)

    async def _pair(self, request: web.Request) -> web.Response:
        token = self.pairing.token_for((await request.read()).decode(errors="replace"))
        response = _message("Paired.")
        response.set_cookie(_COOKIE, token, secure=True, httponly=True, samesite="Strict")
        return response

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(max_msg_size=MAX_MESSAGE_BYTES, compress=False)
        await socket.prepare(request)
        reporter = asyncio.ensure_future(self._report_to(socket))
        try:
            async for message in socket:
                with contextlib.suppress(ValueError, RecursionError):
                    hand = json.loads(message.data) if message.type == WSMsgType.TEXT else None
                    if isinstance(hand, dict):
                        self._on_hand(socket, hand)
        finally:
            reporter.cancel()
            if self._seat.leave(socket):
                self._robot.drive(Sample())
        return socket

    def _on_hand(self, page: object, hand: dict[str, Any]) -> None:
        if sample := self._seat.sample(page, hand, time.monotonic()):
            self._robot.drive(sample)
        elif isinstance(hand.get("pressed"), list) and "stick" in hand["pressed"]:
            self._robot.act("arm/stop")  # Anyone may stop the arm.

    async def _report_to(self, socket: web.WebSocketResponse) -> None:
        with contextlib.suppress(ConnectionError):
            while not socket.closed:
                holder = self._seat.holder(time.monotonic())
                seat = "free" if holder is None else "yours" if holder is socket else "taken"
                await socket.send_json(
                    self._robot.status() | {"seat": seat, "library": self._stamp}
                )
                await asyncio.sleep(0.1)

    async def _act(self, request: web.Request) -> web.Response:
        answer = asyncio.wrap_future(self._robot.act(request.match_info["action"]))
        try:
            return _message(await asyncio.wait_for(asyncio.shield(answer), 15))
        except asyncio.TimeoutError:
            raise IwrError("No answer came. The terminal that runs IWR may say why.") from None

    async def _frame(self, request: web.Request) -> web.Response:
        return _jpeg(self._robot.frame(request.match_info["camera"]))

    async def _policy_view(self, _: web.Request) -> web.Response:
        frame, view = self._robot.frame(MAIN), self._robot.status()["view"]
        return _jpeg(
            frame and await asyncio.to_thread(policy_view, frame, view["image_px"], view["crop"])
        )

    async def _retrieval(self, _: web.Request) -> web.FileResponse:
        report = self._robot.status()["trainer"].get("report")
        require(report and Path(report).name == REPORT_FILE, "Nothing has been retrieved yet.")
        return web.FileResponse(report, headers=_REPORT_HEADERS)

    async def _learned(self, _: web.Request) -> web.FileResponse:
        trainer = self._robot.status()["trainer"]
        report = trainer.get(learner := trainer.get("learner"))
        require(report and Path(report).name == f"{learner}.html", "No learner has a report yet.")
        return web.FileResponse(report, headers=_REPORT_HEADERS)

    async def _flag(self, request: web.Request) -> web.Response:
        kind, name, change = (request.match_info[key] for key in ("kind", "name", "change"))
        await asyncio.to_thread(self._library.set_discarded, kind, name, change == "discard")
        done = "discarded" if change == "discard" else "restored"
        return _message(f"{title_of(kind, name)} is {done}.")

    async def _verdict(self, request: web.Request) -> web.Response:
        self._robot.judge((await request.read()).decode(errors="replace"))
        return _message("")

    def _evaluation(self) -> Folder:
        name = self._robot.status()["evaluator"].get("name")
        require(name, "No evaluation is running.")
        return self._library.evaluation(name)

    async def _trial_video(self, request: web.Request) -> web.FileResponse:
        return web.FileResponse(self._evaluation().video(request.match_info["label"]))

    async def _photo(self, request: web.Request) -> web.FileResponse:
        return web.FileResponse(self._evaluation().photo(int(request.match_info["number"])))

    async def _report(self, _: web.Request) -> web.FileResponse:
        done = self._robot.status()["evaluator"].get("phase") == "done"
        require(done, "The report is shown when every trial is scored.")
        return web.FileResponse(self._evaluation().report, headers=_REPORT_HEADERS)


def _on_thread(
    thread: ThreadPoolExecutor, work: Callable[..., Any], respond: Any = web.json_response
) -> Handler:
    """A handler that responds with the result of `work`, whose arguments are the path's parts."""

    async def handle(request: web.Request) -> web.StreamResponse:
        return respond(await asyncio.wrap_future(thread.submit(work, **request.match_info)))

    return handle


async def _page(name: str, _: web.Request) -> web.FileResponse:
    return web.FileResponse(PAGE / name)


def _message(text: str, status: int = 200) -> web.Response:
    return web.json_response({"message": text}, status=status)


def _jpeg(data: bytes | None) -> web.Response:
    return web.Response(body=data, content_type="image/jpeg") if data else web.Response(status=204)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
