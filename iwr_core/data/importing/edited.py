"""Applies --rename, --scale and --trust-units to any source, including a store."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from iwr_core.common.errors import require
from iwr_core.data import column_edits
from iwr_core.data.action_space import WIDOWX
from iwr_core.data.episode import Episode
from iwr_core.data.import_options import ImportOptions
from iwr_core.data.source import Part, Skipped, Source
from iwr_core.data.store.store import Stores

EDITS = ("rename", "scale", "trust_units")


@dataclass(frozen=True)
class Edited(Source):
    source: Source
    options: ImportOptions

    @property
    def format(self) -> str:  # type: ignore[override]
        return self.source.format

    @property
    def label(self) -> str:
        """A store in the cache has a hash for its folder's name."""
        return self.source.store().label if isinstance(self.source, Stores) else self.source.label

    def parts(self) -> list[Part]:
        edits = [getattr(self.options, name) for name in EDITS]
        return [part._replace(stamp=f"{part.stamp},{edits}") for part in self.source.parts()]

    def may_match(self, part: Part, match: str | None) -> bool:
        return self.source.may_match(part, match)

    def keeps_paths(self) -> bool:
        return self.source.keeps_paths()

    def has_trusted_units(self) -> bool:
        return self.options.trust_units

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        for result in self.source.read(part, match):
            if isinstance(result, Episode) and result.action_space != WIDOWX:
                result = column_edits.edited(result, self.options.rename, self.options.scale)
            yield result


def edited(sources: Sequence[Source], options: ImportOptions) -> list[Source]:
    """Refuses an entry that names no column. Usually the first episode settles that."""
    wanted = [*column_edits.new_names(options.rename), *column_edits.factors(options.scale)]
    known: set[str] = set()
    numbered = [(n, source, part) for source in sources for n, part in enumerate(source.parts())]
    for _, source, part in sorted(numbered, key=lambda row: row[0]):  # The sources take turns.
        for episode in (e for e in source.read(part, None) if isinstance(e, Episode)):
            require(
                episode.action_space != WIDOWX,
                f"{source.label} is read as a WidowX's poses, whose names and units are fixed. "
                "Leave out --rename, --scale and --trust-units.",
            )
            known |= column_edits.selectors(episode.action_space)
        if known and known.issuperset(wanted):
            break
    if known:  # Otherwise the import says why it has no episode.
        column_edits.require_columns(wanted, known)
    return [Edited(source, options) for source in sources]
