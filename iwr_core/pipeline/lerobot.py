"""Trains a LeRobot policy on a run's demos and selection."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from iwr_core.common.errors import how_to_resume, logger, require
from iwr_core.common.files import Format, digest, locked, require_unused
from iwr_core.common.workspace import Workspace
from iwr_core.data.formats.lerobot.writer import Stretch, write_lerobot
from iwr_core.data.labels import LABEL_KIND
from iwr_core.pipeline.export import kept_stretches, whole_episodes
from iwr_core.pipeline.runs.demos import demo_steps
from iwr_core.pipeline.runs.run import Run
from iwr_core.policy.lerobot.environment import OTHER, REAL, SIMULATED, TRAIN_SCRIPT, LeRobot
from iwr_core.robot.arms import DEFAULT_ARM
from iwr_core.robot.rig import name_and_arm, simulated_rig_names

PLAN, PLAN_FILE = Format("iwr-lerobot-training", 1), "iwr.json"

_OUR_FLAGS = "output_dir", "resume", "config_path", "dataset.repo_id", "dataset.root"


def _flags_in(words: Sequence[str]) -> dict[str, str]:
    flags = {}
    for word in words:
        key, equals, value = word.removeprefix("--").partition("=")
        require(
            word.startswith("--") and equals,
            f"{word} is not a flag of this command. Write LeRobot's as --name=value.",
        )
        require(key not in _OUR_FLAGS, f"IWR sets --{key} itself. Leave it out.")
        flags[key] = value
    require(
        flags.get("dataset.streaming", "false").lower() == "false",
        "With --dataset.streaming, LeRobot takes no sampler. Leave it out.",
    )
    require(
        flags.keys() & {"policy.type", "policy.path"},
        "Say which policy to train, as in --policy.type=act or --policy.path=lerobot/smolvla_base.",
    )
    return flags


def _data_name(demo: Stretch, task: str, workspace: Workspace) -> str:
    if demo.store.action_space.kind != LABEL_KIND:
        return f"{OTHER}/{task}"
    owner = SIMULATED if demo.entry.rig in simulated_rig_names(workspace) else REAL
    arm = name_and_arm(demo.entry.rig)[1]
    return f"{owner}/{task}" if arm == DEFAULT_ARM else f"{owner}.{arm}/{task}"


def _claim(out: Path, plan: dict[str, object]) -> None:
    require_unused(out, PLAN_FILE)
    before = PLAN.read(out / PLAN_FILE) if (out / PLAN_FILE).is_file() else plan
    if any((out / "training").glob("checkpoints/*")):
        other = " and ".join(key.replace("_", " ") for key in plan if plan[key] != before.get(key))
        require(not other, f"The training in {out} differs in its {other}. Choose a new --out.")
    elif before.get("data") != plan["data"]:
        shutil.rmtree(out / "data", ignore_errors=True)
    PLAN.write(out / PLAN_FILE, plan)


def train_with_lerobot(
    run: Run,
    out: Path,
    python: Path,
    words: Sequence[str],
    demo_share: float,
    processes: int,
    workspace: Workspace,
) -> None:
    """`words` are flags of `lerobot-train`. A training that is in `out` already is resumed."""
    require(0 <= demo_share <= 1, f"--demo-share is {demo_share}. Give a value from 0 to 1.")
    flags, lerobot = _flags_in(words), LeRobot(python)
    demos = demo_steps(run.recipe, workspace)
    stretches = whole_episodes(demos.store, demos.entries)
    if run.recipe.retrieves and demo_share < 1:
        stretches += kept_stretches(run, workspace, whole=True)  # These suit any horizon.
    else:
        demo_share = 1.0
    of_policy = {key: value for key, value in flags.items() if key.startswith("policy.")}
    of_policy.pop("policy.device", None)
    content = digest([(stretch.entry.digest, stretch.kept.tolist()) for stretch in stretches])
    data, training = out.absolute() / "data", out.absolute() / "training"
    with locked(out):
        _claim(out, {"data": content, "demo_share": demo_share, "policy": of_policy})
        if not data.is_dir():
            write_lerobot(stretches, data)
        if (last := training / "checkpoints/last/pretrained_model/train_config.json").is_file():
            logger.info(f"Resuming from step {int(last.resolve().parents[1].name):,}.")
            flags = {key: value for key, value in flags.items() if key not in of_policy}
            flags |= {"resume": "true", "config_path": str(last)}
        else:
            if training.is_dir():  # It was cut off in a checkpoint, and LeRobot would refuse it.
                training.rename(tempfile.mkdtemp(prefix="cut-off-", dir=out))
            for part, place in (("policy", "repo_id"), ("trackio", "space_id")):
                if f"{part}.{place}" not in flags:  # LeRobot would upload both unasked.
                    flags.setdefault(f"{part}.push_to_hub", "false")
        name = _data_name(stretches[0], run.recipe.task, workspace)
        flags |= {"output_dir": str(training), "dataset.root": str(data), "dataset.repo_id": name}
        torchrun = "-m", "torch.distributed.run", "--standalone", f"--nproc-per-node={processes}"
        command = [*torchrun * (processes > 1), TRAIN_SCRIPT, data, len(demos), demo_share]
        with lerobot.start(command + [f"--{key}={value}" for key, value in flags.items()]) as job:
            code = job.wait()
    require(not code, f"LeRobot failed, for the cause above. Fix that. {how_to_resume()}")
