"""Ends `make test` at once where the simulator cannot draw. Each graph's test would time out."""

import sys

from iwr_core.common.errors import exit_code_of


def draw():
    from iwr_core.sim.engine import Renderer, mujoco

    Renderer(mujoco.MjModel.from_xml_string("<mujoco/>"), 32, 32).close()


if __name__ == "__main__":
    sys.exit(exit_code_of("make test", draw))
