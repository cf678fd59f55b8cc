"""Ends `make test` at once where the simulator cannot draw. Each graph's test would time out."""

import sys

from iwr_core.common.errors import exit_code_of


def draw():
    from iwr_core.sim.sink.engine import Renderer, mujoco

    xml = '<mujoco><worldbody><camera name="main"/></worldbody></mujoco>'
    model, renderer = mujoco.MjModel.from_xml_string(xml), Renderer(32, 32)
    renderer.render(model, {}, "main")
    renderer.close()


if __name__ == "__main__":
    sys.exit(exit_code_of("make test", draw))
