"""Releases on a loopback server. The real hosts were never contacted."""

import contextlib
import http.server
import itertools
import re
import shutil
import threading
import zipfile
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from data.formats.bridge.test_rlds import TRAIN
from data.formats.bridge.test_zip import zipped
from data.helpers import write_rlds
from iwr_core import IwrError, open_dataset
from iwr_core.data.formats import remote
from iwr_core.data.formats.bridge.zip_archive import Archive, LocalFile
from iwr_core.data.store.store import Store
from support import run_iwr, write_raw_episode


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, unquote(urlsplit(self.path).path)
        with server.counting:  # Each request has a thread, and workers ask at the same time.
            fault = server.fault(next(server.numbers), path, self.headers["Range"])
        if path.startswith("/moved"):
            self.send_response(302)
            self.send_header("Location", self.path.removeprefix("/moved"))
            self.end_headers()
            return
        if isinstance(fault, int) or path not in server.files:
            self.send_error(fault or 404)
            return
        body = whole = server.files[path]
        asked = server.has_ranges and re.fullmatch(
            r"bytes=(\d+)-(\d*)", self.headers["Range"] or ""
        )
        self.send_response(206 if asked else 200)
        if asked:
            first, last = int(asked[1]), int(asked[2] or len(whole) - 1)
            body = whole[first : last + 1]
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(whole)}")
        self.send_header("Content-Length", len(body))
        self.send_header("ETag", '"new"' if fault == "changed" else '"old"')
        self.end_headers()
        if fault == "stall":
            server.ended.wait()
            return
        body = body[: len(body) // 2] if fault == "cut" else body
        with server.counting:
            server.sent.append((first if asked else 0, len(body)))
        with contextlib.suppress(ConnectionError):
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """`fault(request number, path, range)` gives a status, "cut", "stall", "changed" or None."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    monkeypatch.setattr(remote, "WAITS_S", (0.0,) * 6)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.has_ranges, server.fault = {}, True, lambda *_: None
        server.numbers, server.sent = itertools.count(1), []  # the start and length of each body
        server.counting, server.ended = threading.Lock(), threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.ended.set()
        server.shutdown()


@pytest.fixture
def one_process(monkeypatch):
    """Workers would not see the shortened waits."""
    monkeypatch.setattr("iwr_core.data.importing.job.cores", lambda: 1)


@pytest.fixture
def archive(server, tmp_path):
    """Six of its 24 episodes match "sink". Like Bridge's, most of it is not needed."""
    for number in range(24):
        folder = tmp_path / f"raw/{'oven' if number % 4 else 'sink'}/traj{number}"
        write_raw_episode(folder, seed=number, cameras=2)
        (folder / "agent_data.pkl").write_bytes(bytes(100_000))
    content = zipped(tmp_path / "raw", "demos.zip", method=zipfile.ZIP_STORED).read_bytes()
    server.files["/my data/demos.zip"] = content
    return f"{server.url}/my data/demos.zip"


@pytest.fixture
def release(server, tmp_path):
    folder = write_rlds(tmp_path / "rlds")
    server.files = {f"/1.0.0/{path.name}": path.read_bytes() for path in folder.iterdir()}
    return f"{server.url}/1.0.0/"


def imported(source, match, out="store"):
    run_iwr("import", source, "--match", match, "--out", out)
    return Store(Path(out)).fingerprint


def test_workers_fetch_only_what_matches_from_an_archive(server, archive):
    moved = archive.replace("/my data", "/moved/my data")
    assert imported(moved, "sink") == imported("raw", "sink", "local")
    assert sum(length for _, length in server.sent) < Path("demos.zip").stat().st_size / 10


def test_cuts_errors_and_silence_are_ridden_out(server, archive, one_process, monkeypatch):
    def fault(n, *_):
        """Only the request that will stall gets a short timeout."""
        monkeypatch.setattr(remote, "TIMEOUT_S", 0.2 if n == 8 else 60.0)
        return "stall" if n == 9 else ["cut", None, 503][n % 3]

    server.fault = fault
    assert imported(archive, "sink") == imported("raw", "sink", "local")


def test_an_outage_skips_nothing_and_the_import_resumes(server, archive, one_process):
    server.fault = lambda n, *_: 503 if n > 11 else None
    error = run_iwr("import", archive, "--match", "sink", "--out", "store", fails=True).err
    assert "answered 503" in error
    assert "same command to resume" in error
    done = {path: path.stat().st_mtime_ns for path in Path("store").glob("*.arrow")}
    assert 0 < len(done) < 6
    server.fault = lambda *_: None
    assert imported(archive, "sink") == imported("raw", "sink", "local")
    assert done == {path: path.stat().st_mtime_ns for path in done}


def test_an_archives_directory_is_fetched_once_however_often_the_import_stops(
    server, archive, one_process
):
    start, end = Archive(LocalFile.at(Path("demos.zip"))).directory()
    middle = start + (end - start) // 2
    faults = {f"bytes={start}-{end - 1}": "cut", f"bytes={middle}-{end - 1}": 503}
    server.fault = lambda n, _, span: faults.get(span)
    assert "answered 503" in run_iwr("import", archive, "--out", "store", fails=True).err
    server.fault = lambda *_: None
    assert imported(archive, "sink") == imported(archive, "sink", "again")
    assert [sent for sent in server.sent if sent[0] >= start] == [
        (start, middle - start),
        (middle, end - middle),
    ]


def test_a_damaged_outdated_or_deleted_copy_of_the_directory_loses_nothing(server, archive):
    def copies():
        return list(Path(".cache").glob("iwr/downloads/*/[!.]*"))

    open_dataset(archive)
    (copy,) = copies()
    copy.write_bytes(bytes(copy.stat().st_size))
    with pytest.raises(IwrError, match="damaged"):
        open_dataset(archive)
    open_dataset(archive)
    server.fault = lambda *_: "changed"
    episodes = open_dataset(archive)
    assert len(copies()) == 1
    assert copies() != [copy]
    shutil.rmtree(".cache")
    assert len(list(episodes)) == 24


def test_an_archive_that_changes_is_never_mixed_with_what_it_was(server, archive, one_process):
    server.fault = lambda n, *_: "changed" if n > 11 else None
    assert "changed on the server" in run_iwr("import", archive, "--out", "store", fails=True).err
    for frame in Path("raw").glob("*/*/images0/im_1.jpg"):
        shutil.copyfile(frame.with_name("im_0.jpg"), frame)
    changed = zipped(Path("raw"), "new.zip", method=zipfile.ZIP_STORED)
    server.files["/my data/demos.zip"] = changed.read_bytes()
    assert "has changed since" in run_iwr("import", archive, "--out", "store", fails=True).err


def test_an_archive_needs_ranges(server, archive):
    server.has_ranges = False
    assert "wget -c" in run_iwr("import", archive, "--out", "store", fails=True).err


@pytest.mark.parametrize("has_ranges", [True, False])
def test_rlds_streams_through_broken_connections(server, release, has_ranges):
    server.has_ranges, server.fault = has_ranges, lambda n, *_: "cut" if n % 2 else None
    assert imported(release, "carrot") == imported("rlds", "carrot", "local")
    if has_ranges:  # Nothing comes twice.
        assert sum(length for _, length in server.sent) == sum(map(len, server.files.values()))


def test_a_shard_that_is_absent_or_short_is_named(server, release):
    del server.files[f"/1.0.0/{TRAIN}"]
    about = server.files["/1.0.0/dataset_info.json"]
    server.files["/1.0.0/dataset_info.json"] = about.replace(b'"25"', b'"26"')
    result = run_iwr("info", f"{release}dataset_info.json")
    assert "episodes  25," in result.out
    assert f"skipped {TRAIN}: the server does not have" in result.err
    assert "ends before its 26 records" in result.err


def test_a_wrong_url_says_what_is_wrong(server, release):
    about = server.files["/1.0.0/dataset_info.json"]
    server.files["/1.0.0/dataset_info.json"] = about.replace(b"{DATASET}", b"../{DATASET}")
    server.files |= {f"/page/{name}.json": b"<html>" for name in ("dataset_info", "features")}
    server.fault = lambda n, path, _: 403 if "private" in path else None
    for url, reason in {
        release: "leaves the data set's folder",
        server.url: "must name a .zip file, or an RLDS folder",
        f"{server.url}/page": "does not describe an RLDS release",
        f"{server.url}/none.zip": "answered 404",
        f"{server.url}/private.zip?token=secret": "answered 403",
        server.url.replace("http", "ftp"): "Give an http or https URL",
        server.url.replace("http", "gs"): "https://storage.googleapis.com/127.0.0.1",
        server.url.replace("//", "//me:secret@"): "with a password",
        "http://127.0.0.1:port/a.zip": "malformed",
    }.items():
        error = run_iwr("import", url, "--out", "store", fails=True).err
        assert reason in error
        assert "secret" not in error
    error = run_iwr("teach", "--demos", release, "--rule", "none", fails=True).err
    assert f"iwr import {release[:-1]} " in error
