"""Reads TFRecord files of `tf.train.Example` with protobuf alone.

The `tfrecord` package would do, but importing it loads torch, and it checks no checksum.
"""

import functools
import struct
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import google_crc32c
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from iwr_core.common.errors import IwrError, require

MAX_RECORD_BYTES = 2_000_000_000  # protobuf's own limit


def masked_crc(data: bytes) -> int:
    crc = google_crc32c.value(data)
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


def records(file: BinaryIO, size: int | None = None) -> Iterator[bytes | None]:
    """Yields each record's payload, or None for one that fails its checksum.

    Raises IwrError where the framing breaks, since nothing after that can be found.
    """
    at = 0
    while header := file.read(12):
        require(len(header) == 12, "the file is cut short")
        length, crc = struct.unpack("<QI", header)
        require(crc == masked_crc(header[:8]), "a record's length is damaged")
        at += 12 + length + 4
        require(size is None or at <= size, "the file is cut short")
        require(length <= MAX_RECORD_BYTES, f"a record is over {MAX_RECORD_BYTES:,} bytes")
        payload, check = file.read(length), file.read(4)
        require(len(check) == 4, "the file is cut short")
        yield payload if struct.pack("<I", masked_crc(payload)) == check else None
    require(at, "the file is empty")


def features(payload: bytes) -> dict[str, Sequence[Any]]:
    """An example's lists of bytes, floats or integers, by key."""
    try:
        example = example_class().FromString(payload)
    except DecodeError:
        raise IwrError("it is not a tf.train.Example") from None
    return {
        entry.key: entry.value.bytes_list.value
        or entry.value.float_list.value
        or entry.value.int64_list.value
        for entry in example.features.feature
    }


@functools.cache
def example_class() -> Any:
    field = descriptor_pb2.FieldDescriptorProto
    one, many = field.LABEL_OPTIONAL, field.LABEL_REPEATED
    # Fields are numbered from 1. On the wire, a map is a repeated entry of key and value.
    messages: dict[str, list[tuple[str, Any, Any]]] = {
        "BytesList": [("value", many, field.TYPE_BYTES)],
        "FloatList": [("value", many, field.TYPE_FLOAT)],
        "Int64List": [("value", many, field.TYPE_INT64)],
        "Feature": [
            ("bytes_list", one, "BytesList"),
            ("float_list", one, "FloatList"),
            ("int64_list", one, "Int64List"),
        ],
        "Entry": [("key", one, field.TYPE_STRING), ("value", one, "Feature")],
        "Features": [("feature", many, "Entry")],
        "Example": [("features", one, "Features")],
    }
    file = descriptor_pb2.FileDescriptorProto(name="example.proto", syntax="proto3")
    for name, members in messages.items():
        message = file.message_type.add(name=name)
        for number, (member, repeat, kind) in enumerate(members, start=1):
            added = message.field.add(name=member, number=number, label=repeat)
            if isinstance(kind, str):
                added.type, added.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                added.type = kind
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Example"))
