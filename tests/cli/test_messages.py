"""What users read when they get something wrong, and what they may type."""

import subprocess
import sys
from pathlib import Path

import pytest

from iwr_core import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.pipeline.runs.preset import load_preset
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task
from support import run_iwr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("info nowhere", "nowhere does not exist"),
        ("import", "required"),
        ("teach", "--task NAME or --demos PATH"),
        ("teach --task corn", "iwr up collect task:=corn"),
        ("teach --task ../up", "cannot name a task"),
        ("teach --demos DEMOS", "There is no prior"),
        ("teach --demos DEMOS --rule none --num-demos 9", "9 demos were asked for"),
        ("teach --fracton 0.1", "Did you mean --fraction?"),
        ("teach --fraction 30", "0.3 keeps 30%"),
        ("teach --fraction 0.1 --threshold 2", "not allowed with"),
        ("teach --steps 0", "1 or more"),
        ("teach --preset quik", "Did you mean 'quick'?"),
        ("teach --rule iw", "Did you mean 'iwr'?"),
        ("teach --embedding vae", "Choose from: br"),
        ("teach --rule l2 --resample", "no weights to resample by"),
        ("teach --threshold 1 --resample", "Keep one way to choose"),
        ("teach --embedding vectors", "--vectors DEMOS PRIOR"),
        ("teach --cameras wrist", "Give main first"),
        ("teach --demos DEMOS --prior DEMOS --embedding byol --cameras none", "needs a camera"),
        ("teach --demos DEMOS --prior PRIOR --rule random --count 1e6", "Lower --count"),
        ("teach --demos DEMOS --prior DEMOS --preset libero", "'wrist' is not in the demos"),
        ("teach --device gpu", "Give auto, cpu, cuda"),
        ("teach --device cuda:99", "CUDA devices"),
        ("train nothing", "Unknown run 'nothing'"),
        ("eval", "no trained policy for 'corn'"),
        ("eval --task korn", "Did you mean 'corn'?"),
        ("up colect", "Did you mean 'collect'?"),
        ("up collect task=corn", "name:=value"),
        ("up collect tsak:=corn", "Did you mean 'task'?"),
        ("up collect sim:=maybe", "Give true or false"),
        ("up evaluate trials:=0", "trials is 0"),
        ("up deploy", "no trained policy"),
        ("call stop", "such as arm/stop"),
    ],
)
def test_an_error_is_a_line_or_two_that_names_the_cause(words, message, sim_data):
    stores = {"DEMOS": sim_data / "demos", "PRIOR": sim_data / "prior"}
    result = run_iwr(*[stores.get(word, word) for word in words.split()], fails=True)
    assert message in result.err
    leak = "Warning: the prior holds"  # These demos are not held out of these priors.
    assert sum(not line.startswith(leak) for line in result.err.splitlines()) <= 2


def test_yaml_values_take_the_type_of_their_key():
    Path("mine.yml").write_bytes(
        "extends: lab\r\nname: 01\r\npolicy:\r\n"
        "  training: {steps: 2e3, learning_rate: 3e-4, ema: No}\r\n".encode("utf-16")
    )
    preset = load_preset("mine.yml", Workspace.at())
    training = preset.policy.training
    assert (preset.name, training.steps, training.learning_rate, training.ema) == (
        "01",
        2000,
        3e-4,
        False,
    )
    assert (training.batch_size, preset.policy.vision.image_px) == (64, 224)  # lab's, and bridge's


@pytest.mark.parametrize(
    "text",
    [
        "```yaml\nextends: lab\n```",
        "extends: lab\npolicy:\n\thistory: 2",
        "extends:\xa0lab\nname: a",
    ],
)
def test_yaml_from_a_web_page_is_refused_with_the_cause(text):
    Path("mine.yaml").write_text(text)
    said = run_iwr("teach", "--preset=mine.yaml", fails=True).err
    assert "Remove any tab, no-break space or code fence" in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("limits: {flor_m: 0}", "under 'limits'.*Did you mean 'floor_m'"),
        ("limits: {floor_m: 5 mm}", "limits.floor_m is '5 mm'. Give a plain number"),
        ("limits: {speed_m_s: .nan}", "plain number"),
        ("limits: {silence_s: 250}", "limits.silence_s is 250.0. Give a value from 0.05 to 1"),
        ("limits: {box_low_m: [0, 0]}", "has 2 values. Give 3"),
        ("limits: {floor_m: 0.2}", "start_state is not allowed"),
        ("step_hz:", "has no value"),
        ("step_hz: 5\nstep_hz: 6", "line 2: 'step_hz' is set twice"),
        ("name: a: b", "line 1 is not valid YAML"),
        ("", "holds no settings"),
        ("extends: rig.yaml", "extends itself"),
        ("extends:", "extends must name one rig"),
        ("step_hz: !!python/object/apply:os.getpid []", "must be one value"),
        ("a: &a [*a]", "nests deeper"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)),
            "20,000 values",
        ),
    ],
)
def test_a_wrong_file_names_the_key_and_the_fix(content, message):
    Path("rig.yaml").write_text(content)
    with pytest.raises(IwrError, match=message):
        load_rig("rig.yaml")


def test_a_file_in_another_encoding_is_refused():
    Path("rig.yaml").write_bytes("name: café".encode("cp1252"))
    with pytest.raises(IwrError, match=r"rig\.yaml is not UTF-8 text .* Save it as UTF-8"):
        load_rig("rig.yaml")


def test_the_workspaces_own_files_come_before_those_shipped():
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 7")
    assert (load_task("corn", Path()).step_limit, load_task("corn").step_limit) == (7, 100)


def test_the_light_commands_and_nodes_load_no_torch(sim_data):
    program = f"""
import sys, iwr_core, iwr.nodes.arm, iwr.nodes.teleop, iwr.nodes.recorder, iwr.nodes.trainer
import iwr.nodes.camera, iwr.nodes.console
from iwr_core.cli.main import main
main(["info", {str(sim_data / "prior")!r}]), main(["runs"]), main([])
sys.exit("torch" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
