"""The server's guards, with a robot that only takes notes."""

import http.client
import json
import ssl
from concurrent.futures import Future
from pathlib import Path

import pytest

from iwr.console.driving import Seat
from iwr.console.library import Library
from iwr.console.server import Server
from iwr_core import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.robot.grip import Grip

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


class Notes:
    def __init__(self):
        self.actions = []

    def status(self):
        return {}

    def act(self, action):
        self.actions.append(action)
        (done := Future()).set_result("done")
        return done


@pytest.fixture
def served():
    server = Server(robot := Notes(), Library(Workspace.at(), "corn", None, Grip()))
    yield server, robot
    server.close()


def ask(port, method, path, headers=(), body=None, tls=None):
    if tls:
        connection = http.client.HTTPSConnection("127.0.0.2", port, context=tls)
    else:
        connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request(method, path, body, dict(headers))
    response = connection.getresponse()
    response.text = "" if response.status == 101 else response.read().decode()
    connection.close()
    return response


def test_only_the_consoles_own_page_can_act(served):
    server, robot = served
    port = server.listen(18765)
    own = {"Origin": f"http://127.0.0.1:{port}"}
    rebound = {"Host": f"other.test:{port}", "Origin": f"http://other.test:{port}"}
    for headers in (
        {},
        {"Origin": "http://other.test"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        rebound,
    ):
        assert ask(port, "POST", "/act/arm/resume", headers).status == 403
        assert ask(port, "GET", "/socket", UPGRADE | headers).status == 403
    assert ask(port, "GET", "/demos", {"Host": "other.test"}).status == 403
    assert not robot.actions
    assert ask(port, "GET", "/socket", UPGRADE | own).status == 101
    assert ask(port, "POST", "/act/arm/resume", own).status == 200
    assert robot.actions == ["arm/resume"]
    assert "frame-ancestors 'none'" in ask(port, "GET", "/").headers["Content-Security-Policy"]
    assert server.listen(port) > port


def test_no_path_leaves_its_folder(served):
    port = served[0].listen(18765)
    Path("demos/corn").mkdir(parents=True)
    Path("demos/other.mcap").touch()
    for method, path in [("GET", "/page/..%2Fserver.py"), ("POST", "/demos/..%2Fother/discard")]:
        assert ask(port, method, path, {"Origin": f"http://127.0.0.1:{port}"}).status in (404, 409)
    assert not Path("demos/other.discarded").exists()


def test_five_wrong_codes_use_the_code_up_and_paired_devices_go_on(served):
    server, _ = served
    port = server.listen(18765, "127.0.0.2", Path("certificates"))
    certificate = Path("certificates/127.0.0.2.pem")
    tls, own = (
        ssl.create_default_context(cafile=certificate),
        {"Origin": f"https://127.0.0.2:{port}"},
    )
    assert certificate.stat().st_mode & 0o077 == 0
    for cookie in ({}, {"Cookie": "iwr_token=guess"}):
        assert ask(port, "POST", "/act/arm/resume", own | cookie, tls=tls).status == 401
        assert ask(port, "GET", "/socket", UPGRADE | own | cookie, tls=tls).status == 401
    cookie = ask(port, "POST", "/pair", own, server.pairing.code, tls).headers["Set-Cookie"]
    for _ in range(5):
        assert ask(port, "POST", "/pair", own, "é".encode(), tls).status == 409
    assert (
        "Too many"
        in json.loads(ask(port, "POST", "/pair", own, server.pairing.code, tls).text)["message"]
    )
    assert (
        ask(port, "POST", "/act/arm/stop", own | {"Cookie": cookie.split(";")[0]}, tls=tls).status
        == 200
    )


def test_wifi_needs_one_address():
    from iwr.console.access import check_address

    for text in ("0.0.0.0", "true", "../x"):
        with pytest.raises(IwrError, match="hostname -I"):
            check_address(text)


def hand(time_s, **changes):
    return {"time_s": time_s, "pose": [0, 1, 0, 0, 0, 0, 1], "trigger": 0, "pressed": []} | changes


def test_a_late_sample_does_not_make_two_presses_of_a_held_button():
    seat = Seat()
    times_s = [(0, 10.0), (0.1, 10.5), (0.6, 10.6)]
    samples = [seat.sample("page", hand(t, pressed=["secondary"]), now) for t, now in times_s]
    assert [sample.position is None for sample in samples] == [False, True, False]
    assert all("secondary" in sample.pressed for sample in samples)


def test_one_page_drives_at_a_time():
    seat = Seat()
    assert seat.sample("first", hand(0), 10.0).position is not None
    assert seat.sample("second", hand(0), 10.5) is None
    assert seat.sample("second", hand(1), 11.5).position is not None
    assert (seat.leave("first"), seat.leave("second")) == (False, True)
    assert seat.sample("first", hand(5), 11.6).position is not None


@pytest.mark.parametrize(
    "change",
    [
        {"time_s": 0.1},
        {"time_s": "NaN"},
        {"pose": [0] * 7},
        {"pose": [1]},
        {"trigger": "inf"},
        {"pressed": 3},
    ],
)
def test_a_late_or_malformed_sample_is_a_lost_hand_that_has_not_let_go(change):
    seat = Seat()
    seat.sample("page", hand(0), 10.0)
    sample = seat.sample("page", hand(0.5) | change, 10.5)
    assert (sample.position, sample.pressed) == (None, {"grip"})
