"""Builds frozen dataclasses from YAML and JSON, with errors that name the key and the fix.

A YAML scalar stays text until the type of its field is known. So `1e-4` is a number where a
number is wanted, and `01` or `no` stay as typed where a name is.
"""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Iterator
from dataclasses import MISSING
from pathlib import Path
from typing import Any, Literal, TypeVar

import yaml

from iwr_core.common.errors import IwrError, require, require_known, unknown
from iwr_core.common.files import read_bytes, visible

T = TypeVar("T")

MAX_BYTES = 100_000
MAX_DEPTH = 20
MAX_VALUES = 20_000

_PACKAGE = Path(__file__).resolve().parents[1]
_SHIPPED = [
    _PACKAGE / "shipped",  # in a wheel
    _PACKAGE.parent / "config",  # in a clone
    *(prefix / "share/iwr/config" for prefix in _PACKAGE.parents),  # in colcon's install space
]
SHIPPED = next(folder for folder in _SHIPPED if (folder / "presets").is_dir())

_hints_of: Any = functools.cache(typing.get_type_hints)
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def is_path(name: str) -> bool:
    return name.lower().endswith((".yaml", ".yml"))


def find(kind: str, name: str, workspace: Path | None = None) -> Path:
    """The file of a preset, rig or task: a path, or the name of a workspace or shipped file."""
    if is_path(name):
        path = Path(name).expanduser()
        require(path.is_file(), f"There is no {kind} file {name}. Check the path.")
        return path
    known = named(kind, workspace)
    require_known(kind, name, known)
    return known[name]


def named(kind: str, workspace: Path | None = None) -> dict[str, Path]:
    roots = [SHIPPED] if workspace is None else [SHIPPED, workspace]
    return {path.stem: path for root in roots for path in visible(root / f"{kind}s", "*.y*ml")}


def load(cls: type[T], kind: str, path: Path, **defaults: Any) -> T:
    return build_from(path, cls, defaults | read(kind, path))


def build_from(path: Path, cls: type[T], content: Any, where: str = "") -> T:
    try:
        return build(cls, content, where)
    except IwrError as error:
        raise IwrError(f"{path}: {error}") from None


def from_stored(cls: type[T], content: Any, path: Path) -> T:
    """Builds a stored record. An unknown key or value is refused, and is never ignored."""
    try:
        return build(cls, content)
    except IwrError as error:
        raise IwrError(f"{path} is damaged, or a newer IWR wrote it: {error}") from None


def read(kind: str, path: Path, seen: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A file's content, merged over that of the file named by its `extends` key."""
    require(path.resolve() not in seen, f"{path} extends itself. Remove its 'extends' line.")
    content = _read_yaml(path)
    if "extends" not in content:
        return content
    base = content.pop("extends")
    require(base and isinstance(base, str), f"{path}: extends must name one {kind}, or be removed.")
    beside = path.parent / str(base)
    parent = beside if beside.is_file() else find(kind, str(base))
    return merge(read(kind, parent, (*seen, path.resolve())), content)


def merge(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merge(base.get(key), value) for key, value in changes.items()}


def _read_yaml(path: Path) -> dict[str, Any]:
    values = 0

    def plain(node: yaml.Node, depth: int) -> Any:
        nonlocal values
        values += 1
        require(
            depth <= MAX_DEPTH and values <= MAX_VALUES,
            f"{path} nests deeper than {MAX_DEPTH} levels or holds over {MAX_VALUES:,} values. "
            "Simplify it.",
        )
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            mapping: dict[str, Any] = {}
            for key, value in node.value:
                name, line = str(plain(key, depth + 1)), key.start_mark.line + 1
                require(
                    name not in mapping, f"{path}, line {line}: {name!r} is set twice. Keep one."
                )
                mapping[name] = plain(value, depth + 1)
            return mapping
        return None if node.tag.endswith(":null") else node.value

    data = read_bytes(path, MAX_BYTES)
    try:
        root = yaml.compose(data, yaml.SafeLoader)
    except yaml.reader.ReaderError as error:
        raise IwrError(f"{path} is not UTF-8 text ({error.reason}). Save it as UTF-8.") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "unreadable text"
        raise IwrError(
            f"{path}{where} is not valid YAML ({problem}). Remove any tab, no-break space or code "
            "fence, check the indentation, and put quotes around text that holds a colon."
        ) from None
    content = None if root is None else plain(root, 0)
    if not isinstance(content, dict):
        raise IwrError(f"{path} holds no settings. Write a 'key: value' on each line.")
    return content


def build(cls: type[T], content: Any, where: str = "") -> T:
    """A dataclass from plain values. `where` is the dotted key that leads to it."""
    require(isinstance(content, dict), f"{where.rstrip('.')} is {content!r}. Give keys under it.")
    if resolve := getattr(cls, "resolve", None):  # The content itself says which subclass it is.
        try:
            cls, content = resolve(content)
        except IwrError as error:
            raise IwrError(f"{where}{error}") from None
    hints = _hints_of(cls)
    fields = {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
    for key in content:
        require_known(f"key under '{where.rstrip('.')}':" if where else "key", str(key), fields)
    for name, field in fields.items():
        optional = (field.default, field.default_factory) != (MISSING, MISSING)
        require(optional or name in content, f"{where}{name} is missing. Add it.")
    values = {key: convert(hints[key], value, where + key) for key, value in content.items()}
    try:
        return cls(**values)
    except IwrError as error:  # From the class's own check. Its message starts with the field.
        raise IwrError(f"{where}{error}") from None


def without_none(hint: Any) -> Any:
    """X, for `X | None`. Configurations use no other union."""
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint)[0] if is_union else hint


def convert(hint: Any, value: Any, key: str) -> Any:
    if hint is Any:
        return value
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if (inner := without_none(hint)) is not hint:
        return None if value is None else convert(inner, value, key)
    require(value is not None, f"{key} has no value. Give one, or remove the key.")
    if dataclasses.is_dataclass(hint):
        return build(typing.cast(type, hint), value, f"{key}.")
    if origin is tuple:
        require(isinstance(value, list | tuple), f"{key} is {value!r}. Give a list, as in [1, 2].")
        kinds = [arguments[0]] * len(value) if arguments[-1] is ... else arguments
        require(len(kinds) == len(value), f"{key} has {len(value)} values. Give {len(kinds)}.")
        return tuple(convert(kinds[i], item, f"{key}[{i}]") for i, item in enumerate(value))
    require(
        not isinstance(value, list | dict), f"{key} must be one value. If it is text, quote it."
    )
    text = str(value).strip()
    if origin is Literal:
        if text.lower() not in arguments:
            raise unknown(key, text, arguments)
        return text.lower()
    if hint is bool:
        require(text.lower() in _TRUTH, f"{key} is {text!r}. Give true or false.")
        return _TRUTH[text.lower()]
    return text if hint is str else _number(hint, text, key)


def _number(kind: type, text: str, key: str) -> float:
    try:
        number = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    require(math.isfinite(number), f"{key} is {text!r}. Give a plain number, such as 1000 or 0.5.")
    require(kind is float or number.is_integer(), f"{key} is {text!r}. Give a whole number.")
    return number if kind is float else int(number)


def flattened(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields each value of nested dicts with its dotted key."""
    for key, value in content.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def check_range(config: object, low: float, high: float, *names: str) -> None:
    """Refuses any of the named fields (or any value in them) outside [low, high]. NaN fails too."""
    for name in names:
        value = getattr(config, name)
        require(
            all(low <= item <= high for item in (value if isinstance(value, tuple) else [value])),
            f"{name} is {value}. Give a value from {low:g} to {high:g}.",
        )
