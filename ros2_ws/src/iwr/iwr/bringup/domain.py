"""Finds a ROS domain that nothing else on this machine uses."""

import os
import random
import socket

from iwr.bringup.discovery import this_machine_only
from iwr_core.common.errors import IwrError

_CLAIMS_KEPT = 12
_claims: list[socket.socket] = []  # Held for a while, since DDS remembers nodes that have ended.


def take_own_domain() -> None:
    """Keeps this process and its children apart from any robot that is running here."""
    for domain in random.SystemRandom().sample(range(20, 100), 80):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0iwr-ros-domain-{domain}")
            for participant in range(8):  # The ports on which DDS looks for a domain's first nodes.
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", 7410 + 250 * domain + 2 * participant))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > _CLAIMS_KEPT:
            _claims.pop(0).close()
        for name in ("IWR_NETWORK", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        os.environ.update(this_machine_only(), ROS_DOMAIN_ID=str(domain))
        return
    raise IwrError("Every ROS domain from 20 to 99 is in use. Stop some graphs.")
