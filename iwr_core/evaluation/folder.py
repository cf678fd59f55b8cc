"""Where an evaluation's files lie. No file's name says which policy it is of."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, unknown
from iwr_core.common.files import Format, visible
from iwr_core.common.workspace import Workspace

NAMES = Format("iwr-policy-names", 1)


@dataclass(frozen=True, kw_only=True)
class Identity:
    name: str  # the run's
    method: str


@dataclass(frozen=True)
class Folder:
    path: Path

    @classmethod
    def all_in(cls, workspace: Workspace) -> list["Folder"]:
        return [cls(path) for path in visible(workspace.evaluations) if cls(path).log.is_file()]

    @classmethod
    def find(cls, name: str, workspace: Workspace) -> "Folder":
        """By its name or its path."""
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

    def photo(self, condition: int) -> Path:
        return self.path / "conditions" / f"{condition:02d}.jpg"

    def identities(self) -> dict[str, Identity]:
        """By each checkpoint's hash. This one file is the key to the blinding."""
        path = self.path / "names.json"
        content = NAMES.read(path) if path.is_file() else {}
        try:
            return {weights: build(Identity, fields) for weights, fields in content.items()}
        except IwrError as error:
            raise IwrError(f"{path} is damaged: {error}") from None

    def add_identities(self, identities: Mapping[str, Identity]) -> None:
        known = self.identities()
        if any(known.get(weights) != identity for weights, identity in identities.items()):
            content = {weights: asdict(i) for weights, i in {**known, **identities}.items()}
            NAMES.write(self.path / "names.json", content)
