"""Each embedding learns what it is for, on scenes in which that alone is known to differ."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from iwr_core import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.data import pixels
from iwr_core.data.episode import Episode
from iwr_core.data.importing.importer import import_sources
from iwr_core.data.importing.sources import open_source
from iwr_core.data.source import Part, Source
from iwr_core.data.store.flows import Flows
from iwr_core.data.store.steps import Steps
from iwr_core.learning.device import Compute
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.runs.preset import load_preset
from iwr_core.retrieval.embeddings.config import TransformerConfig

COLOURS = [(255, 90, 90), (90, 255, 90), (90, 140, 255), (250, 250, 250)]
LENGTH, SPEED_PX = 6, 5
_rng = np.random.default_rng(0)
TABLE, CLOTH = (cv2.GaussianBlur(_rng.random((side, side)), (0, 0), 3) for side in (256, 96))


def picture(colour, x, y, stripes=None):
    image = np.repeat(cv2.normalize(TABLE, None, 20, 90, cv2.NORM_MINMAX)[..., None], 3, axis=2)
    cloth = cv2.normalize(CLOTH, None, 0.3, 1, cv2.NORM_MINMAX)
    if stripes is not None:
        cloth = np.indices(cloth.shape)[stripes] // 16 % 2
    image[y : y + 96, x : x + 96] = cloth[..., None] * colour
    return pixels.encode(image.astype(np.uint8))


@dataclass(frozen=True)
class Made(Source):
    episodes: tuple
    format = label = "made"

    def parts(self):
        return [Part("all", "")]

    def read(self, part, match):
        return iter(self.episodes)


def steps_of(scenes):
    """Each scene has its frames, and may have actions. The states say nothing."""
    episodes = []
    for number, (frames, actions) in enumerate(scenes):
        zeros, cameras = (
            np.zeros((len(frames), 7)),
            {"main": frames.__getitem__} if frames[0] else {},
        )
        actions = zeros if actions is None else actions
        episodes.append(Episode(str(number), "", zeros, actions, actions, cameras, "sim", 5.0))
    return Steps(import_sources([Made(tuple(episodes))], Path("made")))


def encoder_of(steps, name, training_steps, **changes):
    config = load_preset("quick", Workspace.at(), name).embedding
    training = dataclasses.replace(config.training.capped(training_steps), batch_size=32)
    config = dataclasses.replace(config, training=training, append_action=False, **changes)
    return Encoder(steps, config, Workspace.at(), Compute(torch.device("cpu")))


def apart(vectors, kinds):
    """The mean distance between unlike kinds, over that between alike ones."""
    distances, alike = cdist(vectors, vectors), np.equal.outer(kinds, kinds)
    within = distances[alike & ~np.eye(len(kinds), dtype=bool)].mean()
    return distances[~alike].mean() / (within + 1e-9)


@pytest.fixture
def slides():
    """One scene, in which a thing of some colour slides right or down from one place."""
    kinds = [(way, colour) for way in (0, 1) for colour in range(len(COLOURS))]
    paths = [[(60 + SPEED_PX * t, 60)[:: 1 - 2 * way] for t in range(LENGTH)] for way in (0, 1)]
    scenes = [([picture(COLOURS[c], *at) for at in paths[way]], None) for way, c in kinds]
    return steps_of(scenes), *np.array(kinds).T


def test_flow_is_the_motion_to_a_later_step_and_is_computed_once(slides, monkeypatch):
    flows = Flows(slides[0], ("main",), 3, 224, Path("cache"))
    flows.compute()
    monkeypatch.delattr(cv2, "DISOpticalFlow")
    flows.compute()
    moved_px = 256 * flows.at(np.array([0, LENGTH - 2, LENGTH - 1, 4 * LENGTH]))[:, 0]
    expected = [[3 * SPEED_PX, 0], [SPEED_PX, 0], [0, 0], [0, 3 * SPEED_PX]]
    assert moved_px[:, 27, 29] == pytest.approx(np.array(expected), abs=0.5)
    assert np.abs(moved_px[:, 56:, 56:]).max() < 0.5


def test_flow_tells_two_motions_apart_and_ignores_colour_where_br_does_the_opposite(slides):
    steps, ways, colours = slides
    flow, br = (
        encoder_of(steps, name, 150).embed(steps)[steps.step == 0] for name in ("flow", "br")
    )
    assert apart(flow, ways) > 5
    assert apart(flow, colours) < 1
    assert apart(br, colours) > 5


def logged(encoder, name):
    return [
        e.value for e in EventAccumulator(str(encoder.path / "tensorboard")).Reload().Scalars(name)
    ]


@pytest.fixture
def gestures():
    """Two skills with the same noisy actions in the opposite order. There is no camera."""
    rng, ramp = np.random.default_rng(0), np.linspace(-1, 1, 8)[:, None] * ([1] * 6 + [0])
    skills = np.arange(40) % 2
    scenes = [
        ([None] * 8, ramp[:: 1 - 2 * s] + rng.normal(0, 0.1, (8, 7)) * (ramp != 0)) for s in skills
    ]
    return steps_of(scenes), skills


def test_sailor_tells_skills_apart_and_its_time_loss_puts_time_into_the_vectors(gestures):
    steps, skills = gestures
    skill = dataclasses.replace(
        load_preset("quick", Workspace.at(), "sailor").embedding.skill, time_weight=0.1
    )
    encoder = encoder_of(steps, "sailor", 400, cameras=(), skill=skill)
    vectors = encoder.embed(steps)
    assert apart(vectors[steps.step == 0], skills) > 5
    assert logged(encoder, "time")[-1] < 1  # The best constant guess is off by 3.6.
    one = vectors[:8]
    assert spearmanr(cdist(one, one).ravel(), cdist(*[np.arange(8)[:, None]] * 2).ravel())[0] > 0.7


def test_the_libero_form_reads_a_chunks_order_through_its_transformer(gestures):
    steps, skills = gestures
    form = {
        "action_transformer": TransformerConfig(width=16, heads=2),
        "history": 2,
        "state_width": 8,
    }
    encoder = encoder_of(steps, "br", 200, cameras=(), **form)
    assert apart(encoder.embed(steps)[steps.step == 0], skills) > 5
    first, *_, last = logged(encoder, "action")
    assert last < first / 10


def test_byol_learns_to_see_what_a_thing_is_through_light_and_place():
    rng, kinds = np.random.default_rng(0), np.arange(64) % 2
    scenes = [
        ([picture(np.full(3, rng.uniform(90, 255)), *rng.integers(40, 120, 2), stripes=kind)], None)
        for kind in kinds
    ]
    steps = steps_of(scenes)
    for name in ("byol", "byol-features"):
        before, after = (apart(encoder_of(steps, name, n).embed(steps), kinds) for n in (1, 300))
        print(name, before, after)
        assert after > 1.3 * before


def test_dino_finds_the_same_real_scene(palo, octo):
    sources = [open_source(path) for path in (palo / "traj0", octo)]
    steps = Steps(import_sources(sources, Path("real")))
    encoder = encoder_of(steps, "dino", 1)
    vectors = encoder.embed(steps, range(0, len(steps), 9))
    assert vectors.shape[1] == 384
    scene, distances = steps.episode[::9] == 0, cdist(vectors, vectors)
    assert (scene[distances.argsort(axis=1)[:, 1:6]] == scene[:, None]).all()
    with pytest.raises(IwrError, match="cannot be loaded as DINOv2"):
        encoder_of(steps, "dino", 1, model=str(Path("real").resolve())).embed(steps)


def test_ignored_columns_of_the_state_do_not_reach_the_embedding():
    states, actions = np.zeros((3, LENGTH, 7)), np.zeros((LENGTH, 7))
    states[1, :, 0] = states[2, :, 2] = 0.1
    episodes = [
        Episode(str(n), "", s, actions, actions, {}, "sim", 5.0) for n, s in enumerate(states)
    ]
    steps = Steps(import_sources([Made(tuple(episodes))], Path("made")))
    vectors = encoder_of(steps, "br", 2, cameras=(), ignored_states=("x",)).embed(steps)
    plain, other_x, other_z = vectors[steps.step == 0]
    assert other_x == pytest.approx(plain, abs=1e-6)
    assert other_z != pytest.approx(plain, abs=1e-3)
    with pytest.raises(IwrError, match="ignored_states has 'nut', and no column begins so: x, y"):
        encoder_of(steps, "br", 2, cameras=(), ignored_states=("nut",)).embed(steps)
