"""The layout of an evaluation's folder. No file name reveals which policy it belongs to."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, unknown
from iwr_core.common.files import Format, file_digest, visible
from iwr_core.common.workspace import Workspace

NAMES = Format("iwr-policy-names", 1)
TRAINING = Format("iwr-policy-training", 3)  # 2 added the learner, base and leak, and 3 details.
ORIGINS = Format("iwr-policy-origins", 1)


@dataclass(frozen=True, kw_only=True)
class Identity:
    name: str  # The run's name.
    method: str


@dataclass(frozen=True, kw_only=True)
class Details:
    """What tells whether two trainings share an input. Each text is a hash."""

    seed: int
    batch_size: int
    base_steps: int  # Those of its base policy, or 0.
    demos: str
    prior: str | None
    policy: str  # The policy's settings, apart from its schedules.
    schedule: str
    start: str | None  # The base policy or the run that it was fine-tuned from.


@dataclass(frozen=True, kw_only=True)
class Training:
    """A policy's training inputs. Runs with an equal `recipe` are replicates."""

    task: str
    demos: int
    prior: str | None
    preset: str
    steps: int
    recipe: str  # A hash of these and of every other input but the seed.
    learner: str | None = None
    has_base: bool = False  # Whether it began as the prior's base policy.
    leak: str | None = None  # What the prior holds of the task itself.
    details: Details | None = None


@dataclass(frozen=True, kw_only=True)
class Origin:
    text: str  # What an outside policy is, so that it can be told from another later.


T = TypeVar("T", Identity, Training, Origin)


@dataclass(frozen=True)
class Folder:
    path: Path

    @classmethod
    def all_in(cls, workspace: Workspace) -> list["Folder"]:
        return [cls(path) for path in visible(workspace.evaluations) if cls(path).log.is_file()]

    @classmethod
    def find(cls, name: str, workspace: Workspace) -> "Folder":
        """Finds an evaluation by its name or its path."""
        for folder in map(cls, (workspace.evaluations / name, Path(name).expanduser())):
            if folder.log.is_file():
                return folder
        raise unknown("evaluation", name, [folder.name for folder in cls.all_in(workspace)])

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def log(self) -> Path:
        return self.path / "trials.jsonl"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def trials(self) -> Path:
        return self.path / "trials"

    def recording(self, label: str) -> Path:
        return self.trials / f"{label}.mcap"

    def video(self, label: str) -> Path:
        return self.trials / f"{label}.mp4"

    def first_frame(self, label: str) -> Path:
        return self.trials / f"{label}.jpg"

    @property
    def photos(self) -> Path:
        return self.path / "conditions"

    def photo(self, condition: int) -> Path:
        return self.photos / f"{condition:02d}.jpg"

    def identities(self) -> dict[str, Identity]:
        """Returns the names by checkpoint hash. This file and the next two undo the blinding."""
        return _read(NAMES, self.path / "names.json", Identity)

    def trainings(self) -> dict[str, Training]:
        return _read(TRAINING, self.path / "training.json", Training)

    def origins(self) -> dict[str, Origin]:
        return _read(ORIGINS, self.path / "origins.json", Origin)

    def add_origins(self, origins: Mapping[str, Origin]) -> None:
        _add(ORIGINS, self.path / "origins.json", self.origins(), origins)

    def add_identities(self, identities: Mapping[str, Identity]) -> None:
        _add(NAMES, self.path / "names.json", self.identities(), identities)

    def add_trainings(self, trainings: Mapping[str, Training]) -> None:
        _add(TRAINING, self.path / "training.json", self.trainings(), trainings)


def photo_scene(photo: Path) -> str:
    """The name of a start on a real arm."""
    return f"photo/{file_digest(photo)}"


def _read(kind: Format, path: Path, cls: type[T]) -> dict[str, T]:
    content = kind.read(path) if path.is_file() else {}
    try:
        return {weights: build(cls, fields) for weights, fields in content.items()}
    except IwrError as error:
        raise IwrError(f"{path} is damaged: {error}") from None


def _add(kind: Format, path: Path, known: Mapping[str, T], more: Mapping[str, T]) -> None:
    if any(known.get(weights) != about for weights, about in more.items()):
        kind.write(path, {weights: asdict(about) for weights, about in {**known, **more}.items()})
