import dataclasses
import os
import signal
import threading

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from iwr_core import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.scaling import Scale, Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.data.store.store import Store
from iwr_core.learning import loop, state
from iwr_core.learning.backbones.blocks import Model, seeded
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute
from iwr_core.learning.state import TrainingState, learning_rate
from iwr_core.pipeline.runs.preset import changed, load_preset
from iwr_core.policy.cotraining import CoTraining, Kept, task_names
from iwr_core.policy.diffusion.model import DiffusionPolicy

CPU = Compute(torch.device("cpu"))
UNSCALED = Scaling(state=Scale.identity(7), action=Scale.identity(7))


@pytest.fixture
def parts(sim_data, tiny):
    demos, prior = (Steps(Store(sim_data / name)) for name in ("demos", "prior"))
    return load_preset(str(tiny), Workspace.at()).policy, demos, prior


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_resumes_bit_for_bit(parts, tmp_path, number):
    config, demos, _ = parts
    draw, calls = CoTraining(config, UNSCALED, demos, None), []

    def interrupting(rng, size, rows):
        calls.append(size)
        if len(calls) == 3:
            os.kill(os.getpid(), number)
        return draw(rng, size, rows)

    def train(folder, how, init_seed):
        with seeded(init_seed):
            model = DiffusionPolicy(config, 7, 7)
        loop.train(model, how, config.training, 5, tmp_path / folder, CPU, "")
        return model.state_dict()

    with pytest.raises(KeyboardInterrupt):
        train("broken", interrupting, init_seed=0)
    resumed, unbroken = train("broken", interrupting, init_seed=1), train("whole", draw, 0)
    assert len(calls) == config.training.steps
    assert all(torch.equal(resumed[name], unbroken[name]) for name in unbroken)


def test_loader_processes_and_saves_in_the_background_change_no_weight(
    parts, tmp_path, monkeypatch
):
    config, demos, _ = parts

    def train(folder, compute):
        with seeded(0):
            model = DiffusionPolicy(config, 7, 7)
        draw = CoTraining(config, UNSCALED, demos, None)
        loop.train(model, draw, config.training, 5, tmp_path / folder, compute, "")
        return model.state_dict()

    plain = train("plain", CPU)
    monkeypatch.setattr(loop, "SAVE_PERIOD_S", 0)
    ahead = train("ahead", dataclasses.replace(CPU, loaders=2))
    assert all(torch.equal(ahead[name], plain[name]) for name in plain)


class Line(Model):
    """Under Adam, its one weight falls by the learning rate at each step."""

    def __init__(self, slope=1.0):
        super().__init__()
        self.weight, self.slope = torch.nn.Parameter(torch.zeros(())), slope

    def forward(self, batch, noise):
        return {"loss": self.weight * self.slope}


def train_line(folder, slope=1.0, **settings):
    config = TrainingConfig(**{"steps": 20, "batch_size": 1, "learning_rate": 0.1} | settings)
    loop.train(model := Line(slope), lambda *_: {"x": np.zeros(1)}, config, 0, folder, CPU, "")
    return model.weight.item()


def test_the_average_follows_diffusers_own_and_the_loss_reaches_tensorboard(tmp_path):
    from diffusers.training_utils import EMAModel

    weight = torch.nn.Parameter(torch.zeros(()))
    oracle = EMAModel([weight], use_ema_warmup=True, power=0.75)
    for _ in range(20):
        weight.data -= 0.1
        oracle.step([weight])
    assert train_line(tmp_path, ema=True) == pytest.approx(oracle.shadow_params[0].item(), rel=1e-5)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("loss")
    assert [(event.step, round(event.value, 3)) for event in events] == [(1, 0), (20, -1.9)]


def test_training_goes_on_during_a_save_which_holds_the_step_that_it_began_at(
    tmp_path, monkeypatch
):
    stepped, saved = threading.Event(), {}

    def slow_disk(path, tensors, step):
        assert stepped.wait(60), "training waited for the save"
        saved[step] = round(tensors["model/weight"].item(), 3)

    monkeypatch.setattr(loop, "SAVE_PERIOD_S", 0)
    monkeypatch.setattr(state, "save_tensors", slow_disk)
    monkeypatch.setattr(Line, "after_step", lambda line: line.weight < -0.15 and stepped.set())
    train_line(tmp_path, steps=3)
    assert saved == {1: -0.1, 2: -0.2, 3: -0.3}


@pytest.mark.parametrize("steps", [1, 3])
def test_a_save_that_fails_in_the_background_ends_the_training(tmp_path, monkeypatch, steps):
    def full_disk(path, tensors, step):
        raise OSError(f"no room at step {step}")

    monkeypatch.setattr(loop, "SAVE_PERIOD_S", 0)
    monkeypatch.setattr(state, "save_tensors", full_disk)
    with pytest.raises(OSError, match="no room at step 1"):
        train_line(tmp_path, steps=steps)


def test_the_rate_warms_up_and_then_follows_a_cosine():
    config = TrainingConfig(
        steps=110, batch_size=1, learning_rate=1, final_learning_rate=0.2, warmup_steps=10
    )
    rates = [learning_rate(config, step) for step in (0, 9, 60, 110)]
    assert rates == pytest.approx([0.1, 1, 0.6, 0.2])


def test_a_loss_that_is_not_finite_is_an_error(tmp_path):
    with pytest.raises(IwrError, match="not finite at step 1"):
        train_line(tmp_path, slope=np.nan)


@pytest.mark.parametrize("alpha", [0.0, 0.25, 1.0])
def test_a_sample_comes_from_the_demos_with_chance_alpha_and_else_from_the_selection(parts, alpha):
    config, demos, prior = parts
    kept = Kept(prior, np.array([10, 50]))
    draw = CoTraining(changed(config, demo_share=alpha), UNSCALED, demos, kept)
    states = draw(np.random.default_rng(0), 2000)["states"][:, -1]

    def among(others):
        return (states[:, None] == others).all(axis=2).any(axis=1)

    assert among(demos.states).mean() == pytest.approx(alpha, abs=0.03)
    assert (among(demos.states) ^ among(prior.states[kept.indices])).all()


def test_some_rows_of_a_batch_are_those_of_the_whole_and_kept_steps_keep_their_task(parts):
    config, demos, prior = parts
    tasks = task_names(demos, prior)
    draw = CoTraining(config, UNSCALED, demos, Kept(prior, np.array([len(prior) - 1])), tasks)
    whole = draw(np.random.default_rng(0), 20)
    for rows in (slice(0, 2), slice(2, 19), slice(19, 20)):
        part = draw(np.random.default_rng(0), 20, rows)
        assert all((part[name] == whole[name][rows]).all() for name in whole)
    names = [tasks[number] for number in whole["tasks"]]
    assert (names[0], names[-1]) == (demos.entries[0].instruction, prior.entries[-1].instruction)
    assert names[0] != names[-1]


def gradients(parts, compute, model_class=DiffusionPolicy):
    """Of one step on a batch with masked actions, as one vector."""
    config, demos, _ = parts
    config = changed(
        config, horizon=16, training=dataclasses.replace(config.training, batch_size=11)
    )
    with seeded(0):
        model = model_class(config, 7, 7)
    batch = CoTraining(config, UNSCALED, demos, None)(np.random.default_rng(0), 11)
    assert 0 < batch["mask"].mean() < 1
    training = TrainingState(model, config.training, compute)
    training.take_step({name: torch.from_numpy(array) for name, array in batch.items()}, 3)
    return torch.cat([weight.grad.flatten() for weight in model.parameters()]).cpu()


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize(
    ("choice", "least", "most"),
    [
        ({"micro_batch": 4, "precision": "float32"}, 0, 1e-3),
        ({"precision": "bfloat16"}, 1e-4, 0.1),
    ],
    ids=["in parts", "mixed precision"],
)
def test_how_a_step_is_computed_hardly_changes_its_gradients(parts, device, choice, least, most):
    plain = gradients(parts, Compute(torch.device(device), precision="float32"))
    other = gradients(parts, Compute(torch.device(device), **choice))
    assert least <= (other - plain).norm() / plain.norm() < most


@pytest.mark.gpu
def test_a_compiled_step_has_the_same_gradients(parts):
    plain, compiled = (
        gradients(parts, Compute(torch.device("cuda"), precision="float32", compile=choice))
        for choice in (False, True)
    )
    assert (compiled - plain).norm() / plain.norm() < 0.02


def test_when_memory_runs_out_the_batch_is_halved_until_it_fits_or_the_flag_is_named(parts, caplog):
    class Hungry(DiffusionPolicy):
        most = 3

        def forward(self, batch, noise):
            if len(batch["mask"]) > self.most:
                raise torch.cuda.OutOfMemoryError
            return super().forward(batch, noise)

    caplog.set_level("INFO", "iwr_core")
    torch.testing.assert_close(gradients(parts, CPU, Hungry), gradients(parts, CPU))
    assert "--micro-batch 3" in caplog.text
    Hungry.most = 0
    with pytest.raises(IwrError, match=r"too little memory for 1 samples.*--micro-batch"):
        gradients(parts, CPU, Hungry)
