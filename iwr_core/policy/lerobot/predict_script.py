"""Runs a LeRobot checkpoint for `iwr serve`. Its arguments are CHECKPOINT, DEVICE and a pipe.

It first sends what the policy expects, as JSON. Each request is then a NumPy archive, whose arrays
have a first axis for time. The reply is the actions as JSON, or the text of an error.
"""

import io
import json
import sys
import traceback
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import torch
from lerobot.configs import PreTrainedConfig
from lerobot.policies import (
    get_policy_class,
    make_pre_post_processors,
    prepare_observation_for_inference,
)
from lerobot.processor import policy_output_to_transition, transition_to_policy_action
from lerobot.utils.import_utils import register_third_party_plugins


class Predictor:
    def __init__(self, folder: str, device: str) -> None:
        register_third_party_plugins()
        self.config = config = PreTrainedConfig.from_pretrained(folder)
        config.device = device or ("cuda" if torch.cuda.is_available() else "cpu")
        if config.use_peft:
            raise ValueError("it is a PEFT adapter, which must first be merged into its base")
        self.policy = get_policy_class(config.type).from_pretrained(folder, config=config).eval()
        overrides = {"device_processor": {"device": config.device}}
        self.before, self.after = make_pre_post_processors(
            policy_cfg=config, pretrained_path=folder, preprocessor_overrides=overrides
        )

    def description(self) -> dict[str, Any]:
        ensembles = getattr(self.config, "temporal_ensemble_coeff", None) is not None
        steps = 1 if ensembles else getattr(self.config, "n_action_steps", 1)
        return {
            "type": self.config.type,
            "history": self.config.n_obs_steps,
            "horizon": max(1, steps - self.config.n_obs_steps + 1),
            "inputs": {key: list(kind.shape) for key, kind in self.config.input_features.items()},
        }

    def _action(self, batch: dict[str, Any]) -> list[float]:
        output = policy_output_to_transition(self.policy.select_action(dict(batch)))
        return list(self.after(transition_to_policy_action(output))[0].tolist())

    @torch.inference_mode()
    def actions(self, request: dict[str, np.ndarray]) -> list[list[float]]:
        """Goes through `select_action`, as LeRobot's own rollouts do, since any policy has that."""
        task, device = str(request.pop("task")), torch.device(self.config.device)
        if request.pop("reset"):
            for part in (self.policy, self.before, self.after):
                part.reset()
        for step in range(history := self.config.n_obs_steps):
            seen = {key: values[step] for key, values in request.items()}
            batch = self.before(prepare_observation_for_inference(seen, device, task))
            if step == history - 1:
                self.policy.drop_queued_actions()
            actions = [self._action(batch)]
        # One action stays queued for each older observation of the next request. The policy then
        # takes those in without predicting.
        while self.policy.count_queued_actions() >= history:
            actions.append(self._action(batch))
        return actions


def _cause(error: Exception) -> str:
    traceback.print_exception(error)
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


def main(folder: str, device: str, pipe: Connection) -> None:
    try:
        predictor = Predictor(folder, device)
        reply: Any = predictor.description()
    except Exception as error:
        reply = _cause(error)
    while True:
        try:
            pipe.send_bytes(json.dumps(reply).encode())
            request = pipe.recv_bytes()
        except (EOFError, OSError):
            return
        try:
            reply = predictor.actions(dict(np.load(io.BytesIO(request))))
        except Exception as error:
            reply = _cause(error)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Connection(int(sys.argv[3])))
