import os

import pytest

from iwr.bringup.discovery import discovery_hint, use_rig_discovery
from iwr.bringup.domain import take_own_domain
from iwr.bringup.graphs import make_graph
from iwr_core.common.errors import IwrError

RANGE, ONLY = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"
HUMBLE = {"ROS_DISTRO": "humble", ONLY: "0"}  # as each setup.bash leaves them
JAZZY = {"ROS_DISTRO": "jazzy", RANGE: "SUBNET"}


@pytest.mark.parametrize(
    ("terminal", "setting"),
    [
        ({}, f"{RANGE}=LOCALHOST"),
        (HUMBLE, f"{ONLY}=1"),
        (JAZZY, f"{RANGE}=LOCALHOST"),
        (HUMBLE | {"IWR_NETWORK": "0"}, f"{ONLY}=1"),
        (HUMBLE | {"IWR_NETWORK": "1"}, f"{ONLY}=0"),
        (JAZZY | {"IWR_NETWORK": "1"}, f"{RANGE}=SUBNET"),
        (HUMBLE | {"IWR_NETWORK": "1", ONLY: "1"}, f"{ONLY}=1"),
        (JAZZY | {ONLY: "1"}, f"{ONLY}=1"),
        (JAZZY | {RANGE: "SYSTEM_DEFAULT"}, f"{RANGE}=SYSTEM_DEFAULT"),
        ({RANGE: "SUBNET"}, f"{RANGE}=SUBNET"),
    ],
)
def test_graphs_and_commands_share_one_setting_and_name_it(monkeypatch, terminal, setting):
    terminal = terminal | {"ROS_DOMAIN_ID": "7"}
    monkeypatch.setattr(os, "environ", dict(terminal))
    of_a_node = terminal | make_graph("train", {}).environment
    use_rig_discovery()
    assert [os.getenv(name) for name in (RANGE, ONLY)] == [of_a_node.get(n) for n in (RANGE, ONLY)]
    assert f"ROS_DOMAIN_ID=7 and {setting}," in discovery_hint()


def test_the_network_argument_leaves_the_terminals_setting_alone(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(HUMBLE))
    assert not {RANGE, ONLY} & make_graph("train", {"network": "true"}).environment.keys()


def test_an_unclear_setting_is_refused(monkeypatch):
    monkeypatch.setenv("IWR_NETWORK", "no")
    with pytest.raises(IwrError, match="Set it to 1"):
        use_rig_discovery()


def test_the_demo_and_the_tests_stay_on_this_machine_whatever_is_set(monkeypatch):
    wide = HUMBLE | {"IWR_NETWORK": "1", RANGE: "SUBNET", "ROS_STATIC_PEERS": "gpu-box"}
    monkeypatch.setattr(os, "environ", wide)
    take_own_domain()
    assert wide.keys() == {"ROS_DISTRO", "ROS_DOMAIN_ID", RANGE, ONLY}
    assert (wide[RANGE], wide[ONLY]) == ("LOCALHOST", "1")
