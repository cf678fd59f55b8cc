"""Other people's policies: a Python object, or a server that speaks openpi's protocol."""

import dataclasses
import json
import keyword
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import ArrayLike

from iwr_core.common import config
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import digest, file_digest
from iwr_core.data import pixels
from iwr_core.policy.protocol import Images, PolicyFault, Status
from iwr_core.policy.remote import messages
from iwr_core.policy.remote.adapter import Adapter
from iwr_core.policy.remote.links import Link, ObjectLink, ServerLink, printable
from iwr_core.robot.execution import Execution
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rig import Rig

_SCHEMES = "ws://", "wss://"
_GUARDS = "check_on_demo", "timeout_s"  # Only the user may loosen these, and never a server.
_MOST_CHARACTERS = 2000  # Of a server's greeting, in a report.


@dataclass(frozen=True)
class Outside:
    """An outside policy as the user named it. Making one runs none of the policy's code."""

    name: str
    adapter: Adapter
    origin: str  # What it is, in full.
    description: str  # The same for the report.
    content: str  # A hash of its file, or of what its server says of itself.
    file: Path | None = None
    task: str | None = None  # The one that it was trained for, if it is a run of ours.
    names_its_weights: bool = False  # If not, they may change while `content` stays the same.

    @property
    def weights(self) -> str:
        """It takes the place of a checkpoint's hash."""
        return digest([self.origin, self.content])

    def execution(self, rate_hz: float, **choices: Any) -> Execution:
        return self.adapter.execution.overridden(
            self.horizon(choices.get("executed_steps")), rate_hz, **choices
        )

    def horizon(self, executed_steps: int | None = None) -> int:
        usual = 2 * self.adapter.execution.executed_steps
        return self.adapter.horizon or max(usual, executed_steps or 0)

    def absence(self) -> str | None:
        """Says why its server cannot answer now, if it has one that cannot."""
        try:
            if not self.file:
                self.link().close()
        except IwrError as error:
            return str(error)
        return None

    def link(self) -> Link:
        if self.file:
            require(file_digest(self.file) == self.content, "its file has changed")
            return ObjectLink(self.file, self.name.rpartition(":")[2])
        link = ServerLink(self.adapter.server)
        if digest(_as_text(link.greeting)) != self.content:
            link.close()
            raise IwrError("its server now offers another policy")
        return link


def outside_policy(name: str) -> Outside | None:
    """Returns the outside policy that a name stands for, or None for the name of a run."""
    file, _, attribute = name.rpartition(":")
    if name.lower().startswith(_SCHEMES):
        return _served(name, {"server": name}, None)
    if config.is_path(name) and not Path(name).is_dir():
        path = config.find("adapter", name)
        return _served(path.stem, config.read("adapter", path), path)
    require(
        not (name.endswith(".py") and Path(name).is_file()),
        f"Say which object in {name} is the policy, as {name}:NAME.",
    )
    if not file.endswith(".py"):
        return None
    path = Path(file).expanduser()
    require(path.is_file(), f"There is no file {file}. Check the path.")
    require(
        attribute.isidentifier() and not keyword.iskeyword(attribute),
        f"{attribute!r} cannot name an object in {file}. Give {file}:NAME.",
    )
    name, content = f"{path.name}:{attribute}", file_digest(path)
    origin = f"The Python object {name}, whose file has the hash {content}."
    return Outside(name, Adapter(), origin, origin, content, path.resolve())


def _as_text(greeting: Mapping[str, Any]) -> str:
    with np.printoptions(threshold=100_000):
        return ascii(greeting)


def _served(name: str, content: dict[str, Any], path: Path | None) -> Outside:
    """A server of IWR's sends its own adapter. The user's file goes over that."""
    if path:
        config.build_from(path, Adapter, content)  # A slip in it is reported before any network.
    address = str(content.get("server") or "").strip()
    require(
        address.lower().startswith(_SCHEMES),
        f"{path} needs the address of its policy, as in 'server: ws://localhost:8000'.",
    )
    try:
        (link := ServerLink(address)).close()
        own = link.greeting.get("iwr_adapter")
        require(isinstance(own, dict | None), "its iwr_adapter is not a map")
        described = {key: value for key, value in (own or {}).items() if key not in _GUARDS}
        adapter = config.build(Adapter, config.merge(described, content))
        names = adapter.arm or "", *adapter.camera_names, adapter.actions.key
        require("".join(names).isprintable(), "a name in its adapter has a control character")
    except IwrError as error:
        raise IwrError(
            f"The policy {name} cannot be used: {printable(error)}. Check its server."
        ) from None
    require(
        own or path,
        f"{address} does not say what its policy expects. Name an adapter file in its place, such "
        f"as pi0.yaml with the lines 'extends: bridge' and 'server: {address}'.",
    )
    place = urlsplit(address).netloc.rpartition("@")[2]  # A report must hold no password.
    said = _as_text(link.greeting)
    settings = json.dumps(dataclasses.replace(adapter, server=place).settings)
    origin = f"A server, with the adapter {settings}. It said: {said[:_MOST_CHARACTERS]}"
    rest = _as_text({key: value for key, value in link.greeting.items() if key != "iwr_adapter"})
    description = f"A server, with the adapter {settings}. It said: {rest[:_MOST_CHARACTERS]}"
    task = printable(link.greeting.get("task")) if own else None
    name, is_named = name if path else place, "checkpoint" in link.greeting
    return Outside(
        name, adapter, origin, description, digest(said), task=task, names_its_weights=is_named
    )


class OutsidePolicy:
    """A `Policy` whose every failure is a `PolicyFault`. The next prediction links up anew."""

    def __init__(
        self, outside: Outside, cameras: Collection[str], step_hz: float, instruction: str
    ) -> None:
        self._outside, self._step_hz, self._instruction = outside, step_hz, instruction
        self.adapter, self._is_new = outside.adapter, True
        self._link: Link | None = None
        self.status: Status | None = None
        if outside.file:  # Only the object itself knows its history and its cameras.
            try:
                self._link = outside.link()
                self.adapter = config.build(Adapter, self._link.greeting)
            except IwrError as error:
                self.close()
                raise IwrError(f"{outside.name} cannot be loaded: {error}. Fix it.") from None
        self.history, self.cameras = self.adapter.history, self.adapter.camera_names
        if missing := set(self.adapter.camera_names) - set(cameras):
            self.close()
            raise IwrError(
                f"{outside.name} needs the camera {', '.join(sorted(missing))}, and there is only "
                f"{', '.join(cameras)}. Check the name, or add the camera to the rig file."
            )

    @classmethod
    def on(cls, rig: Rig, outside: Outside, instruction: str) -> "OutsidePolicy":
        rig.require_policies_from(outside.adapter.arm or rig.arm, f"The policy {outside.name}")
        return cls(outside, [camera.name for camera in rig.cameras], rig.step_hz, instruction)

    def reset(self) -> None:
        self._is_new, self.status = True, None
        if not self._outside.file:  # The server may have been started anew since the last rollout.
            self.close()

    def predict(self, images: Sequence[Images], states: ArrayLike) -> np.ndarray:
        adapter, states = self.adapter, np.asarray(states, dtype=float)
        frames = [self._jpegs(seen) for seen in images]
        request = adapter.request(frames, states, self._instruction)
        if self._is_new and adapter.reset_key:
            request[adapter.reset_key] = True
        self._is_new = False
        try:
            link, self._link = self._link or self._outside.link(), None
            reply, self._link = link.ask(request, adapter.timeout_s), link
            reason = printable(reply.get(messages.GAVE_UP, ""))
            self.status = Status(reason=reason, gave_up=True) if reason else None
            return adapter.motion(reply, states[-1], self._step_hz)
        except (IwrError, OSError) as error:
            raise PolicyFault(f"a fault of the policy: {error}") from None

    def _jpegs(self, images: Images) -> dict[str, bytes]:
        by_name = images if isinstance(images, Mapping) else {MAIN: images}
        for name in self.adapter.camera_names:
            if name not in by_name:
                raise PolicyFault(f"the lack of the camera {name}, which the policy needs")
        frames = {name: by_name[name] for name in self.adapter.camera_names}
        return {name: f if isinstance(f, bytes) else pixels.encode(f) for name, f in frames.items()}

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None
