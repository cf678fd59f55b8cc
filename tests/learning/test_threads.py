"""`benchmarks/busy.py` times what these choices save."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from iwr_core.common.parallel import yield_to_others
from iwr_core.learning import threads


def test_the_threads_follow_the_cores_that_others_leave_free(monkeypatch):
    now = threads._Reading(0, 0)
    monkeypatch.setattr(threads._Reading, "now", lambda: now)
    monkeypatch.setattr(threads.time, "monotonic", lambda: now.time_s)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4))
    counts = []
    torch.set_num_threads(3)
    try:
        with threads.sharing_cores():
            for taken in (0.1, 2, 9, 1.2, 4):
                now = threads._Reading(now.time_s + 1, now.others_s + taken)
                threads.fit_threads()
                counts.append(torch.get_num_threads())
        assert (counts, torch.get_num_threads()) == ([3, 2, 1, 3, 1], 3)
    finally:
        torch.set_num_threads(1)


def test_another_programs_work_is_seen():
    before = threads._Reading.now()
    work = "import time\nwhile time.process_time() < 0.5: sum(range(10000))"
    subprocess.run([sys.executable, "-c", work], check=True)
    assert threads._Reading.now().others_s - before.others_s > 0.3


def test_a_job_beside_the_arm_yields_to_other_sessions_too():
    if not Path("/proc/self/autogroup").exists():
        pytest.skip("needs a kernel with autogroups")
    command = ["cat", "/proc/self/autogroup"]
    said = subprocess.check_output(command, start_new_session=True, preexec_fn=yield_to_others)
    assert said.split()[-2:] == [b"nice", b"10"]
