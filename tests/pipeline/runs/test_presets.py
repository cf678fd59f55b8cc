"""The paper's presets, held to its tables and, where those are silent, to its authors' code."""

import dataclasses
from operator import attrgetter
from pathlib import Path

import pytest

from iwr_core import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.pipeline.runs.preset import load_preset
from iwr_core.retrieval.embeddings.config import TransformerConfig

DOMAINS = "robomimic", "libero", "bridge"
ALL_VAES = {
    "embedding.training.learning_rate": 1e-4,
    "embedding.training.final_learning_rate": None,
    "embedding.training.batch_size": 256,
    "embedding.training.weight_decay": 0,
    "embedding.kl_weight": 1e-4,
    "embedding.vision.network": "resnet18",
    "embedding.vision.image_px": [84, 128, 224],
    "embedding.vision.keypoints": [64, 128, 64],
    "embedding.cameras": [("main",), ("main", "wrist"), ("main",)],
    "embedding.latent_size": [16, 32, 32],
}
BR_AND_FR = ALL_VAES | {
    "embedding.training.steps": [200_000, 200_000, 400_000],
    "embedding.image_weight": [1, 0.01, 1],
    "embedding.horizon": [1, 16, 4],
    "embedding.history": [1, 2, 1],
    "embedding.append_action": [True, False, True],
    "embedding.widths": [(512, 512), (1024, 1024), (512, 512)],
    "embedding.state_width": [None, 512, None],
    "embedding.action_transformer": [
        None,
        TransformerConfig(width=256, heads=4, layers=2, outputs=8),
        None,
    ],
}
TABLES = {
    "br": BR_AND_FR
    | {
        "retrieval.rule": "iwr",
        "retrieval.bandwidth": 4,
        "retrieval.fraction": [0.3, 0.025, 0.01],
        "retrieval.strap.matches": 100,
        "retrieval.strap.pause_m": 0.005,
        "retrieval.strap.least_steps": 20,
        "retrieval.strap.padding": 5,
        "policy.vision.image_px": [84, 128, 224],
        "policy.training.learning_rate": 1e-4,
        "policy.training.batch_size": 256,
        "policy.training.steps": 100_000,
        "policy.training.ema": False,
        "policy.history": 2,
        "policy.horizon": 16,
        "policy.crop": (0.85, 1.0),
        "policy.demo_share": 0.5,
        "policy.condition_size": [128, 256, 128],
        "policy.task_size": [0, 32, 0],
        "policy.diffusion.widths": (256, 512, 1024),
        "policy.diffusion.sampler": "ddpm",
        "policy.diffusion.sampling_steps": 100,
        "policy.execution.executed_steps": 8,
    },
    "flow": BR_AND_FR | {"embedding.flow_steps": 8},
    "sailor": ALL_VAES
    | {
        "embedding.training.steps": 200_000,
        "embedding.horizon": 10,
        "embedding.widths": (300, 400),
        "embedding.skill.lstm_size": 400,
        "embedding.skill.time_weight": 1e-6,
        "embedding.skill.time_steps": 50,
        "embedding.skill.prior_widths": (1024, 1024),
        "embedding.skill.time_widths": (128, 128),
    },
    "byol-features": {
        "embedding.vision.network": "resnet50",
        "embedding.latent_size": 64,
        "embedding.widths": (4096,),
        "embedding.append_action": False,
        "embedding.training.steps": 100_000,
        "embedding.training.learning_rate": 3e-4,
    },
    "dino": {"embedding.model": "facebook/dinov2-base", "embedding.append_action": False},
}


@pytest.mark.parametrize("embedding", TABLES)
@pytest.mark.parametrize("domain", DOMAINS)
def test_the_presets_hold_the_papers_settings(domain, embedding):
    preset, table = load_preset(domain, Workspace.at(), embedding), TABLES[embedding]
    assert {key: attrgetter(key)(preset) for key in table} == {
        key: value[DOMAINS.index(domain)] if isinstance(value, list) else value
        for key, value in table.items()
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("embeddings: {salor: {horizon: 3}}", "Did you mean 'sailor'"),
        (
            "embeddings: {flow: {flow_step: 3}}",
            "under 'embeddings.flow'.*Did you mean 'flow_steps'",
        ),
        ("embeddings: [flow]", "Give keys under it"),
    ],
)
def test_a_fault_under_an_embedding_is_named_even_if_another_is_chosen(text, message):
    Path("mine.yaml").write_text(f"extends: quick\n{text}")
    with pytest.raises(IwrError, match=message):
        load_preset("mine.yaml", Workspace.at())


def flat(settings, key=""):
    if not isinstance(settings, dict):
        return {key: settings}
    return {k: v for name in settings for k, v in flat(settings[name], f"{key}.{name}").items()}


@pytest.mark.parametrize("embedding", TABLES)
def test_lab_small_differs_from_lab_in_size_alone(embedding):
    lab, small = (
        flat(dataclasses.asdict(load_preset(name, Workspace.at(), embedding)))
        for name in ("lab", "lab-small")
    )
    differing = {key.rpartition(".")[2] for key in lab if lab[key] != small[key]} - {"name"}
    sizes = {"image_px", "stride", "widths", "keypoints", "batch_size", "steps", "warmup_steps"}
    assert differing == sizes


@pytest.mark.parametrize("part", ["embedding", "policy"])
def test_a_feature_map_of_one_cell_is_refused(part):
    Path("mine.yaml").write_text(f"extends: lab\n{part}: {{vision: {{image_px: 32}}}}")
    with pytest.raises(IwrError, match=f"{part}.vision .* 1 x 1 .* Give stride: 8"):
        load_preset("mine.yaml", Workspace.at())
