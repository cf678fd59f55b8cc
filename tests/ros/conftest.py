import gc
import subprocess

import pytest

from iwr.bringup.domain import take_own_domain
from ros.probe import Graph, Probe
from support import LIGHT_RIG, write_sim_rig


@pytest.fixture(autouse=True)
def _own_domain():
    """DDS remembers a killed node for a while, so no test takes over another's domain."""
    take_own_domain()


@pytest.fixture
def light_rig():
    write_sim_rig(LIGHT_RIG)


@pytest.fixture
def up(tmp_path):
    graphs = []

    def start(*words):
        graphs.append(Graph(tmp_path / f".graph-{len(graphs)}.log", *words))
        return graphs[-1]

    yield start
    for graph in graphs:
        graph.process.terminate()
        try:
            graph.process.wait(30)
        except subprocess.TimeoutExpired:
            graph.process.kill()
        print(graph.output)


@pytest.fixture
def probe(_own_domain):
    gc.freeze()  # Going through all that earlier tests loaded would silence the probe for too long.
    probe = Probe()
    yield probe
    probe.close()
    gc.unfreeze()
