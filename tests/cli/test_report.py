"""The retrieval report."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from iwr_core import IwrError, open_dataset
from iwr_core.data.store.steps import Steps
from iwr_core.data.store.store import Store
from iwr_core.retrieval.relevance import load_relevance
from ros.console.conftest import browser  # noqa: F401
from support import read_selection, run_iwr

MARKUP = "<img src=x onerror=alert(1)> $\\frac$ 玉米"


def test_the_report_stands_alone_and_its_figures_are_the_selections(palo, octo, tiny, browser):  # noqa: F811
    shutil.copytree(palo / "traj1", "odd/traj1")
    Path("odd/traj1/lang.txt").unlink(missing_ok=True)
    Path("odd/traj1/lang.txt").write_text(MARKUP)
    Path("labels").mkdir()
    Path("labels/drawer.yaml").write_text(
        "relevant: 玉米\nmixed: [{task: Flip pot, useful: [0, 0.5]}]"
    )
    data = "--demos", palo / "traj0", "--prior", "odd", octo, "--task", "drawer"
    run_iwr("retrieve", *data, "--preset", tiny, "--fraction", 0.5, "--out", "run")
    rows, page, asked = read_selection("run"), browser.new_page(), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(url := Path(shutil.copy("run/retrieval.html", "alone.html")).resolve().as_uri())
    assert [address for address in asked if not address.startswith("data:")] == [url]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert (min(widths) > 0, sum(width > 1000 for width in widths)) == (True, 4)
    expect(page.locator("table")).to_contain_text(MARKUP)

    weights = np.exp(rows["score"] - rows["score"].max())
    useful = (rows["instruction"] == MARKUP) | (np.char.find(rows["episode"], "flip_pot") >= 0) & (
        rows["step"] < 4
    )
    kept, episodes, _, effective, relevant = page.locator(".figures b").all_inner_texts()
    assert (int(kept), int(episodes)) == (
        rows["kept"].sum(),
        len(set(rows["episode"][rows["kept"]])),
    )
    assert int(effective) == round(weights.sum() ** 2 / (weights**2).sum())
    assert relevant == f"{useful[rows['kept']].mean():.0%}"
    phases = re.findall(r"Phase \d · (?:found nothing|(?:only )?(\d+))", page.inner_text("body"))
    assert (len(phases), sum(int(count or 0) for count in phases)) == (6, int(kept))
    assert "never seen" not in page.inner_text("body")


def test_a_view_that_the_prior_has_never_seen_is_said_first(palo, octo, tiny):
    said = run_iwr(
        "retrieve", "--demos", palo / "traj0", "--prior", octo, "--preset", tiny, "--out", "run"
    )
    assert "Warning: the prior has never seen this camera view" in said.err
    first = Path("run/retrieval.html").read_text().split('<p class="note warning">')[1]
    assert first.startswith("The prior has never seen")


def test_a_phase_that_nothing_in_the_prior_is_like_finds_nothing(sim_data, tiny):
    """The vectors are the share of the episode, and the prior's stop half way."""
    for name, reach in (("demos", 1), ("prior", 0.4)):
        shares = [np.linspace(0, reach, len(e)) for e in open_dataset(sim_data / name)]
        np.save(name, np.concatenate(shares)[:, None])
    data = "--demos", sim_data / "demos", "--prior", sim_data / "prior", "--preset", tiny
    said = run_iwr(
        "retrieve", *data, "--vectors", "demos.npy", "prior.npy", "--fraction", 1, "--out", "run"
    )
    assert "almost nothing was kept for phase 4, 5, 6 of" in said.err
    assert Path("run/retrieval.html").read_text().count("found nothing") == 3


def test_the_longest_label_counts_and_one_that_matches_nothing_is_said(sim_data, caplog):
    entries = Steps(Store(sim_data / "prior")).entries
    Path("l.yaml").write_text("relevant: [put, PLATTER]\nmixed:\n  - in the  Bowl\nharmful:")
    kinds, _ = load_relevance(Path("l.yaml")).of(entries)
    assert list(kinds) == ["mixed" if "bowl" in e.instruction else "relevant" for e in entries]
    assert len(set(kinds)) == 2
    assert "'PLATTER' matches no episode of the prior" in caplog.text
    Path("l.yaml").write_text("relevent: [put]")
    with pytest.raises(IwrError, match="Did you mean 'relevant'"):
        load_relevance(Path("l.yaml"))
