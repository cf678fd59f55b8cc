"""Files made to harm, and files damaged at random, against the parsers that are ours."""

import contextlib
import io
import pickle
import resource
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

from iwr_core import IwrError
from iwr_core.data import pixels
from iwr_core.data.formats import templates
from iwr_core.data.formats.bridge import numpy_pickle, tf_records, zip_archive
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task
from iwr_core.robot.teleop import oculus
from support import flat_jpeg

GB = 10**9


@pytest.fixture(autouse=True)
def _capped():
    """A gigabyte more than now, and a minute of the CPU, past which the process is killed."""
    used_s = sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    caps = {resource.RLIMIT_AS: size + GB, resource.RLIMIT_CPU: int(used_s) + 60}
    before = {kind: resource.getrlimit(kind) for kind in caps}
    for kind, cap in caps.items():
        resource.setrlimit(kind, (cap, before[kind][1]))
    yield
    for kind, limits in before.items():
        resource.setrlimit(kind, limits)


def read_pickle(data):
    return numpy_pickle.loads(data, "a.pkl")


def read_records(data):
    return [r and tf_records.features(r) for r in tf_records.records(io.BytesIO(data), len(data))]


def read_zip(data):
    (path := Path("a.zip")).write_bytes(data)
    archive = zip_archive.Archive(zip_archive.LocalFile.at(path))
    members = list(archive.members(*archive.directory()))
    packed = archive.fetch(members)
    return [zip_archive.unpack(member, packed[member.name]) for member in members]


def read_yaml(data, load=load_rig):
    Path("a.yaml").write_bytes(data)
    return load("a.yaml")


def read_template(data):
    path = templates.fill(data.decode("latin1"), {"chunk": 3, "key": "main"})
    assert Path(path).resolve().is_relative_to(Path.cwd())


def read_oculus(data):
    sample = oculus.parse_line(data.decode("latin1"), "right")
    if sample and sample.rotation is not None:
        assert np.allclose(sample.rotation @ sample.rotation.T, np.eye(3))


def record(payload, length=None):
    size = struct.pack("<Q", length or len(payload))
    crcs = [struct.pack("<I", tf_records.masked_crc(part)) for part in (size, payload)]
    return size + crcs[0] + payload + crcs[1]


def zipped(content, stated_size=None):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("traj0/a", "traj0/b"):
            archive.writestr(name, content)
            archive.getinfo(name).file_size = stated_size or len(content)
    return file.getvalue()


def png(side_px):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = b"IHDR" + struct.pack(">IIBBBBB", side_px, side_px, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT" + zlib.compress(bytes(99)))


def doubled(kind, times=40):
    value = kind([1.0])
    for _ in range(times):
        value = kind([value, value])
    return pickle.dumps(value)


class Reduced:
    def __init__(self, *parts):
        self.parts = parts

    def __reduce__(self):
        return self.parts


def forged_array(dtype, data):
    state = 1, (GB,), np.dtype(dtype), False, data
    return pickle.dumps(Reduced(*np.zeros(1).__reduce__()[:2], state))


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
BOMBS = {
    "shared lists": (read_pickle, doubled(list), "would grow"),
    "shared tuples": (read_pickle, doubled(tuple), "would grow"),
    "a deep key": (read_pickle, b"\x80\x04})" + b"\x85" * 500_000 + b"Ns.", "nests deeper"),
    "a list filled late": (read_pickle, b"\x80\x04]]\x94ah\x00Na.", "contains itself"),
    "a far memo": (read_pickle, b"\x80\x04Nr\xff\xff\xff\x7f.", "memo"),
    "long bytes": (read_pickle, b"\x80\x05\x96" + struct.pack("<Q", 9 * GB), "remain"),
    "a long frame": (read_pickle, b"\x80\x05\x95" + struct.pack("<Q", 9 * GB) + b"N.", "truncated"),
    "pointers": (read_pickle, pickle.dumps(Reduced(np.ndarray, (1, "O", b"A" * 8))), "callable"),
    "many classes": (
        read_pickle,
        b"(" + b"".join(b"ca\n%d\n" % n for n in range(999)) + b"l.",
        "many",
    ),
    "a vast array": (read_pickle, forged_array(float, b""), "shape"),
    "missing objects": (read_pickle, forged_array(object, []), "shape"),
    "a long record": (read_records, record(b"", 9 * GB), "cut short"),
    "a large member": (read_zip, zipped(b"a", 9 * GB), "is over"),
    "a member that lies": (read_zip, zipped(bytes(2_000_000), 9), "checksum"),
    "aliases": (read_yaml, ALIASES.encode(), "Simplify"),
    "deep YAML": (read_yaml, b"a: " + b"[" * 600, "not valid YAML"),
    "a large image": (pixels.to_stored, png(9_000), "pixels"),
    "a vast image": (pixels.to_stored, png(2**30), "pixels"),
    "a wide field": (read_template, b"{chunk:9999999999d}", "width"),
    "a way out": (read_template, b"data/../../{key}", "leaves"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_within_the_caps(name):
    read, data, message = BOMBS[name]
    with pytest.raises(IwrError, match=message):
        read(data)


ARRAYS = {
    "state": np.arange(6.0).reshape(2, 3).T,
    "more": [np.float32(2), np.array([1, 2], ">i2"), np.array(["ab"]), np.array([None, "a"])],
}


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_arrays_come_out_as_pickle_itself_gives_them(protocol):
    np.testing.assert_equal(read_pickle(pickle.dumps(ARRAYS, protocol)), ARRAYS)


EXAMPLE = tf_records.example_class()(
    features={"feature": [{"key": "state", "value": {"float_list": {"value": [1, 2]}}}]}
).SerializeToString()
RIG = b"extends: sim\nstep_hz: 5\ncameras: [{name: main, width_px: 64}]\nlimits: {step_m: 0.05}"
TASK = b"extends: corn\nsubgoals: [a, b]\nstep_limit: 9\nsim: {item: corn, place: plate}"
HAND = b"wE9ryARX: r:1 0 0 0 0 1 0 0 0 0 1 0.5 0 0 0 1 &R,RG,rightJS 0 0,rightTrig 0"
SOUND = {
    "pickle 2": (read_pickle, pickle.dumps(ARRAYS, 2)),
    "pickle 5": (read_pickle, pickle.dumps(ARRAYS, 5)),
    "records": (read_records, record(EXAMPLE) * 2),
    "example": (lambda data: read_records(record(data)), EXAMPLE),
    "zip": (read_zip, zipped(b"some text " * 9)),
    "rig": (read_yaml, RIG),
    "task": (lambda data: read_yaml(data, load_task), TASK),
    "image": (pixels.to_stored, flat_jpeg(9)),
    "template": (read_template, b"videos/{key}/chunk-{chunk:03d}.mp4"),
    "oculus": (read_oculus, HAND),
}
PIECES = [
    b"",
    b"\0",
    b"\xff" * 4,
    b"9" * 12,
    b"nan",
    b"-",
    b"../",
    *(bytes([c]) for c in b"{}[]:, \n"),
]


@pytest.mark.parametrize("name", SOUND)
def test_random_damage_is_read_or_refused_and_never_crashes(name, rounds=150):
    (read, sound), rng = SOUND[name], np.random.default_rng(0)
    read(sound)
    for _ in range(rounds):
        data = bytearray(sound)
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            piece = rng.bytes(1) if rng.random() < 0.5 else PIECES[rng.integers(len(PIECES))]
            data[at : at + rng.choice([0, 1, len(piece)])] = piece
        with contextlib.suppress(IwrError):
            read(bytes(data))
