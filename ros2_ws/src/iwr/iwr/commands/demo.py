"""The whole loop in the simulator, over real ROS: what `make demo` runs."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iwr.call import call
from iwr.domain import take_own_domain
from iwr.graphs import Graph, make_graph
from iwr.node import PATIENCE_S
from iwr.trials import planned_evaluation
from iwr.up import started, supervise
from iwr_core.common.progress import duration
from iwr_core.common.workspace import Workspace
from iwr_core.data.importer import import_sources
from iwr_core.data.recorder import kept_episodes
from iwr_core.evaluation.analysis import Analysis
from iwr_core.evaluation.log import TrialLog
from iwr_core.pipeline.runs import REPORT_FILE, RUN_FILE, SHEET_FILE, Run
from iwr_core.robot.rig import load_rig
from iwr_core.sim.prior import SimulatedPrior

TASK = "corn"

logger = logging.getLogger("iwr_core.demo")


@dataclass(frozen=True, kw_only=True)
class Demo:
    workspace: Workspace
    episodes: int
    demos: int
    trials: int
    steps: int | None
    seed: int

    def _graph(self, graph: str, **arguments: object) -> Graph:
        arguments |= {
            "task": TASK,
            "workspace": self.workspace.root,
            "seed": self.seed,
            "sim": True,
        }
        return make_graph(graph, {k: str(v) for k, v in arguments.items() if v is not None})

    def run(self) -> None:
        take_own_domain()
        started_s = time.monotonic()
        with self._collecting():  # Its nodes mostly wait for one another, which leaves time over.
            prior = self._make_prior()
        run = self._train(prior)
        logger.info(f"\n4/4  Running {self.trials} trials through the policy and arm nodes")
        graph = self._graph("evaluate", fast=True, policy=run.name, trials=self.trials)
        with started(graph) as nodes:
            supervise(graph, nodes)
        folder = planned_evaluation(graph.settings).folder
        (result,) = Analysis(TrialLog(folder.log), folder.identities()).results
        score, video = result.score, folder.video(result.trials[1].label)
        low, high = score.interval
        print(f"\nFinished in {duration(time.monotonic() - started_s)}.")
        print(f"Workspace:         {self.workspace.root} (give it to commands as --workspace)")
        print(f"Retrieval report:  {run / REPORT_FILE}")
        print(f"Trials' report:    {folder.report}")
        print(f"Rollout video:     {video} (and one for each other trial)")
        print(f"Retrieved frames:  {run / SHEET_FILE}")
        print(f"95% interval:      {low:.0%} to {high:.0%}")
        print(f"Simulated score:   {score.successes}/{score.trials}")

    def _make_prior(self) -> Path:
        logger.info(
            f"2/4  Making a simulated prior of {self.episodes} episodes, none with the corn"
        )
        source = SimulatedPrior(load_rig("sim", self.workspace.root), self.episodes, self.seed)
        out = self.workspace.priors / f"sim-{self.episodes}-{self.seed}"
        store = import_sources([source], out, all_cameras=True, title="Simulating the prior")
        logger.info(f"{out}: {len(store.entries):,} episodes, {store.steps:,} steps")
        return out

    @contextlib.contextmanager
    def _collecting(self) -> Iterator[None]:
        logger.info(f"1/4  Recording {self.demos} demos through the ROS graph")
        if len(kept_episodes(self.workspace.for_arm(simulated=True).demos(TASK))) >= self.demos:
            logger.info("They are recorded already.")
            yield
            return
        graph = self._graph("collect", fast=True, demos=self.demos)
        with started(graph) as nodes:
            yield
            supervise(graph, nodes)

    def _train(self, prior: Path) -> Path:
        logger.info("\n3/4  Retrieving and training, by the trainer's service")
        name = "-".join(
            map(str, [TASK, prior.name, f"{self.demos}demos", *filter(None, [self.steps])])
        )
        run = self.workspace.runs / name
        if (run / RUN_FILE).is_file() and Run.read(run).finished:
            logger.info("The policy is trained already.")
            return run
        graph = self._graph(
            "train",
            wait=True,
            preset="quick",
            prior=prior.name,
            name=name,
            num_demos=self.demos,
            steps=self.steps,
        )
        with started(graph) as nodes:
            call("trainer/start", PATIENCE_S)
            supervise(graph, nodes)
        return run
