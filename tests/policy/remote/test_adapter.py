"""Adapters' conversions, against real recordings and openpi's own code."""

import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from iwr_core import IwrError, open_dataset
from iwr_core.common.config import build
from iwr_core.data import pixels
from iwr_core.evaluation.preflight import oddities
from iwr_core.policy.protocol import PolicyFault
from iwr_core.policy.remote import messages
from iwr_core.policy.remote.adapter import Adapter
from iwr_core.policy.remote.outside import OutsidePolicy, outside_policy
from policy.remote.faulty import STEP, openpi_server


@pytest.fixture(scope="module")
def demo(palo):
    return next(iter(open_dataset(palo)))


def motion(actions, state, **given):
    return build(Adapter, {"actions": given}).motion({"actions": actions}, state, 5)


def policy_of(text):
    Path("mine.yaml").write_text(text)
    return OutsidePolicy(outside_policy("mine.yaml"), ["main"], 5, "open the drawer")


def test_absolute_poses_padding_and_a_reversed_gripper_give_the_real_labels(demo):
    poses = np.c_[demo.states[1:, :6], 1 - 2 * demo.actions[:-1, 6], np.ones((len(demo) - 1, 25))]
    converted = motion(poses, demo.states[0], kind="poses", gripper=[-1, 1], size=32)
    assert_allclose(converted, demo.actions[:-1], atol=1e-6)


def test_commands_turn_about_the_bases_axes(demo):
    state, commands = demo.states[0], demo.commands[:12]
    end = state[:6] + motion(commands, state, kind="commands")[:, :6].sum(axis=0)
    turn = Rotation.from_euler("xyz", state[3:6])
    for command in commands:
        turn = Rotation.from_euler("xyz", command[3:6]) * turn
    assert_allclose(end, [*(state[:3] + commands[:, :3].sum(axis=0)), *turn.as_euler("xyz")], 1e-5)


def test_actions_at_another_rate_keep_their_path(demo):
    faster = np.repeat(demo.actions * [*[1 / 3] * 6, 1], 3, axis=0)
    assert_allclose(motion(faster, demo.states[0], rate_hz=15), demo.actions, atol=1e-6)
    slower = motion(demo.actions, demo.states[0], rate_hz=2.5)
    assert_allclose(slower[1::2] * [*[2] * 6, 1], demo.actions, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ([1, 1, 1, 1, 1, 1, 1], ""),
        ([100, 100, 100, 1, 1, 1, 1], "it moves"),
        ([0.01, 0.01, 0.01, 1, 1, 1, 1], "it moves"),
        ([1, 1, 1, 57, 57, 57, 1], "it turns"),
        ([1, -1, 1, 1, 1, 1, 1], "its y goes the opposite way"),
        ([1, 1, 1, 1, 1, 1, -1], "it opens the gripper"),
    ],
)
def test_a_wrong_unit_or_sign_is_found_and_a_real_operators_commands_pass(demo, change, found):
    actions = demo.commands * change
    actions[:, 6] = (demo.actions[:, 6] > 0.5) == (change[6] > 0)
    said = list(oddities(actions, demo.actions))
    assert [text[: len(found)] for text in said] == [found] * bool(found)


def test_a_server_gets_what_its_adapter_says(demo):
    tools = pytest.importorskip("openpi_client.image_tools", reason="See .ci/run.")
    requests = []
    with openpi_server(lambda request: requests.append(request) or {"actions": STEP}) as address:
        policy = policy_of(
            f"extends: bridge\nserver: {address}\nstate: {{layout: [z, zero, opening]}}\n"
            "cameras: [{key: top, fit: pad}, {key: wrist, name: null}]"
        )
        assert_allclose(policy.predict([demo.original(0)], demo.states[:1]), STEP)
        policy.close()
    (request,) = requests
    padded = tools.resize_with_pad(pixels.decode(demo.original(0)), 224, 224)
    assert np.array_equal(request["top"], padded)
    assert (request["wrist"].shape, request["wrist"].any()) == ((224, 224, 3), False)
    assert_allclose(request["observation/state"], [demo.states[0, 2], 0, demo.states[0, 6]], 1e-6)
    assert request["prompt"] == "open the drawer"


def test_images_can_be_nested_and_have_their_channels_first(demo):
    cameras = [{"key": "top"}, {"key": "high", "under": "images", "channels_first": True}]
    request = build(Adapter, {"cameras": cameras}).request(
        [{"main": demo.original(0)}], demo.states[:1], ""
    )
    assert np.array_equal(request["images"]["high"].transpose(1, 2, 0), request["top"])


def drop(_):
    raise ConnectionAbortedError


@pytest.mark.parametrize(
    ("fail", "cause"),
    [
        (lambda request: request["wrist"], "KeyError: 'wrist'$"),
        (lambda _: {"action": STEP}, "has no 'actions'"),
        (lambda _: {"actions": [[0] * 7, [0]]}, "not an array of numbers"),
        (lambda _: {"actions": STEP * 1000}, "moves by over 0.5 m"),
        (lambda _: STEP, "not a map"),
        (lambda _: time.sleep(3) or {"actions": -STEP}, "no answer within"),
        (drop, "link to its server was lost"),
    ],
)
def test_a_servers_failure_is_a_fault_and_the_next_prediction_works(fail, cause):
    answers = [fail, lambda _: {"actions": STEP}]
    with openpi_server(lambda request: answers.pop(0)(request)) as address:
        policy = policy_of(f"server: {address}\ntimeout_s: 2")
        with pytest.raises(PolicyFault, match=cause):
            policy.predict([{}], np.zeros((1, 7)))
        assert_allclose(policy.predict([{}], np.zeros((1, 7))), STEP)
        policy.close()


def test_a_server_that_has_changed_or_says_nothing_is_refused():
    with openpi_server(drop, metadata := {"step": 1}) as address:
        with pytest.raises(IwrError, match="does not say what its policy expects"):
            outside_policy(address)
        policy, metadata["step"] = policy_of(f"server: {address}"), 2
        with pytest.raises(PolicyFault, match="now offers another policy"):
            policy.predict([{}], np.zeros((1, 7)))
    with pytest.raises(IwrError, match="cannot be reached"):
        outside_policy(address)


def test_an_array_of_objects_is_not_unpacked():
    array = {b"__ndarray__": True, b"data": bytes(8), b"dtype": "O", b"shape": [1]}
    with pytest.raises(IwrError, match="not in openpi's form"):
        messages.unpack(messages.pack({"actions": array}))
