"""`iwr demo`: records, retrieves, trains and scores in the simulator, through the ROS graphs."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iwr.bringup.domain import take_own_domain
from iwr.bringup.graphs import Graph, make_graph
from iwr.commands.call import call
from iwr.commands.up import running
from iwr.nodes.parts.trials import planned_evaluation
from iwr.ros.node import PATIENCE_S
from iwr_core.common.errors import logger
from iwr_core.common.progress import duration
from iwr_core.common.workspace import Workspace
from iwr_core.data.importing.importer import import_sources
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.statistics.analysis import Analysis
from iwr_core.pipeline.runs.run import REPORT_FILE, RUN_FILE, SHEET_FILE, Run
from iwr_core.robot.rig import load_rig
from iwr_core.sim.sink.prior import SimulatedPrior

TASK = "kitchen-corn"  # The prior is made in the toy sink, and so never sees this kitchen.


@dataclass(frozen=True, kw_only=True)
class Demo:
    workspace: Workspace
    episodes: int
    demos: int
    trials: int
    steps: int | None
    seed: int

    def _graph(self, graph: str, **arguments: object) -> Graph:
        arguments.update(task=TASK, workspace=self.workspace.root, seed=self.seed, sim=True)
        return make_graph(graph, {k: str(v) for k, v in arguments.items() if v is not None})

    def run(self) -> None:
        take_own_domain()
        started_s = time.monotonic()
        with self._collecting():  # Recording leaves the CPU mostly idle, so these overlap.
            prior = self._make_prior()
        run = self._train(prior)
        logger.info(f"\n4/4  Running {self.trials} trials through the policy and arm nodes")
        graph = self._graph("evaluate", fast=True, policy=run.name, trials=self.trials)
        with running(graph):
            pass
        folder = planned_evaluation(graph.settings).folder
        (result,) = Analysis(TrialLog(folder.log), folder.identities()).results
        score, video = result.score, folder.video(result.trials[1].label)
        low, high = score.interval
        print(f"\nFinished in {duration(time.monotonic() - started_s)}.")
        print(f"Workspace:         {self.workspace.root} (give it to commands as --workspace)")
        print(f"Learner's report:  {Run.read(run).learners_report}")
        print(f"Retrieval report:  {run / REPORT_FILE}")
        print(f"Trials' report:    {folder.report}")
        print(f"Rollout video:     {video} (and one for each other trial)")
        print(f"Retrieved frames:  {run / SHEET_FILE}")
        print(f"95% interval:      {low:.0%} to {high:.0%}")
        print(f"Simulated score:   {score.successes}/{score.trials}")

    def _make_prior(self) -> Path:
        logger.info(
            f"2/4  Making a simulated prior of {self.episodes} episodes, in another room and "
            "with other objects"
        )
        source = SimulatedPrior(load_rig("sim", self.workspace.root), self.episodes, self.seed)
        out = self.workspace.priors / f"sim-{self.episodes}-{self.seed}"
        store = import_sources([source], out, all_cameras=True, title="Simulating the prior")
        logger.info(f"{out}: {len(store.entries):,} episodes, {store.steps:,} steps")
        return out

    @contextlib.contextmanager
    def _collecting(self) -> Iterator[None]:
        logger.info(f"1/4  Recording {self.demos} demos in a kitchen, through the ROS graph")
        if len(kept_episodes(self.workspace.for_arm(simulated=True).demos(TASK))) >= self.demos:
            logger.info("They are recorded already.")
            yield
            return
        graph = self._graph("collect", fast=True, demos=self.demos)
        with running(graph):
            yield

    def _train(self, prior: Path) -> Path:
        logger.info(
            "\n3/4  Learning from the demos, retrieving and training, by the trainer's service"
        )
        name = f"{TASK}-{prior.name}-{self.demos}demos" + (f"-{self.steps}" if self.steps else "")
        run = self.workspace.runs / name
        if (run / RUN_FILE).is_file() and Run.read(run).finished:
            logger.info("The policy is trained already.")
            return run
        graph = self._graph(
            "train", wait=True, prior=prior.name, name=name, num_demos=self.demos, steps=self.steps
        )
        with running(graph):
            call("trainer/start", PATIENCE_S)
        return run
