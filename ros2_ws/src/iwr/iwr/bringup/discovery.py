"""Which other ROS nodes ours can find: one setting for the graphs, the driver and every command.

On Humble, a node with ROS_LOCALHOST_ONLY=1 and a node without it do not see each other, even on
one machine. So everything that IWR starts must agree, and a timeout must name the setting.
"""

import os

from iwr_core.common.errors import require

_RANGE, _LOCALHOST_ONLY = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"
_SET_BY_SOURCING_ROS = {_RANGE: "SUBNET", _LOCALHOST_ONLY: "0"}


def this_machine_only() -> dict[str, str]:
    """The variables that keep a node off the network, whatever the user has set."""
    return {_RANGE: "LOCALHOST"} | ({_LOCALHOST_ONLY: "1"} if _is_humble() else {})


def discovery_variables(network: bool = False) -> dict[str, str]:
    """The variables to add to a node's environment. `network` is the launch argument."""
    if _network_is_asked_for() or network or _user_has_chosen():
        return {}
    return this_machine_only()


def use_rig_discovery(network: bool = False) -> None:
    """Sets those variables for this process and its children. Call it before `rclpy.init`."""
    os.environ.update(discovery_variables(network))


def discovery_hint() -> str:
    """Advice to append to any error about a node that cannot be found."""
    name = _deciding_variable()
    value = os.getenv(name) or _SET_BY_SOURCING_ROS[name]
    hint = (
        f"IWR listens with ROS_DOMAIN_ID={os.getenv('ROS_DOMAIN_ID') or 0} and {name}={value}, "
        "and the other program needs the same."
    )
    if value in ("1", "LOCALHOST") and not _network_is_asked_for():
        return f"{hint} Or set IWR_NETWORK=1 in every terminal, to use ROS's own setting."
    return hint


def _is_humble() -> bool:
    return os.getenv("ROS_DISTRO") == "humble"


def _deciding_variable() -> str:
    """Later distributions still obey Humble's variable first, when it is 1."""
    return _LOCALHOST_ONLY if _is_humble() or os.getenv(_LOCALHOST_ONLY) == "1" else _RANGE


def _network_is_asked_for() -> bool:
    value = os.getenv("IWR_NETWORK") or "0"
    require(
        value in ("0", "1"),
        f"IWR_NETWORK is {value!r}. Set it to 1 to let other machines see IWR, or else to 0.",
    )
    return value == "1"


def _user_has_chosen() -> bool:
    """ROS's setup.bash sets subnet discovery by itself, so that value is not the user's choice."""
    name = _deciding_variable()
    unasked = _SET_BY_SOURCING_ROS[name] if os.getenv("ROS_DISTRO") else ""
    return os.getenv(name, "") not in ("", unasked)
