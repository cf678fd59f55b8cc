"""The warnings and errors about episodes that an import leaves out."""

from collections.abc import Sequence

from iwr_core.common.errors import logger
from iwr_core.common.progress import counted
from iwr_core.data.source import DUPLICATE, EXCLUDED, Skipped, Source


def warn_of_skipped(skipped: Sequence[Skipped], whole_list: str, most: int = 10) -> None:
    """Warns of the first few skipped episodes by name, and counts the duplicates in one line."""
    faulty = [item for item in skipped if item.reason not in (DUPLICATE, EXCLUDED)]
    if held_out := sum(item.reason == EXCLUDED for item in skipped):
        logger.info(f"Held out {counted(held_out, 'episode')} by --exclude, listed {whole_list}.")
    if copies := len(skipped) - len(faulty) - held_out:
        logger.info(f"Left out {copies} second copies of episodes that were already read.")
    for name, reason in faulty[:most]:
        logger.warning(f"skipped {name}: {reason}")
    if len(faulty) > most:
        logger.warning(f"skipped {len(faulty) - most} more. All are listed {whole_list}.")


def warn_of_matching(source: Source, match: str | None) -> None:
    if match and not source.keeps_paths():
        logger.warning(
            f"{source.label} keeps no folder paths, so {match!r} is matched against instructions. "
            "The paper matches paths, so the result is not the paper's subset."
        )


def nothing_in(label: str, skipped: Sequence[Skipped], match: str | None) -> str:
    if skipped and all(item.reason == EXCLUDED for item in skipped):
        return f"Every episode of {label} matches --exclude. Give a longer text."
    if skipped:
        name, reason = skipped[0]
        more = f" ({len(skipped) - 1} more were skipped too)" if len(skipped) > 1 else ""
        return f"{label} has no episode that can be read. {name}: {reason}{more}."
    if match:
        return f"No episode of {label} matches {match!r}. Try another word, or a folder higher up."
    return f"{label} holds no episodes. Record some, or check the path."
