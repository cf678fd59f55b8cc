"""Commands that are cut off, or run twice at once, just as they put a file on the disk."""

import itertools
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from iwr_core.cli.main import main
from support import run_iwr, wait_until

COMMANDS = {
    "import": ("import demos/corn priors/small --out out", "out/*.arrow"),
    "index and train": ("teach --task corn --preset tiny --steps 3 --out out", "out/policy.safe*"),
    "export": ("export priors/small --out out", "out/data/*/*"),
    "evaluate": ("eval --policy first --task corn --trials 2 --name out", "*/out/trials/002*.jpg"),
}
_LOADED = "pipeline.train", "pipeline.retrieve", "evaluation.evaluation", "evaluation.report.page"


def run_until(words, moment, number, syncs):
    """Signals itself at that call of fsync."""
    fsync, calls = os.fsync, itertools.count(1)

    def counting(descriptor):
        syncs.value = next(calls)
        if syncs.value == moment:
            os.kill(os.getpid(), number)
        fsync(descriptor)

    os.fsync = counting
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with Path(".said").open("w") as sys.stderr:
        code = main(words)
    sys.stderr = sys.__stderr__
    sys.exit(code)


def start(words, moment=0, number=0):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "torch._dynamo", *(f"iwr_core.{m}" for m in _LOADED)])
    syncs = context.Value("i", lock=False)
    process = context.Process(target=run_until, args=(words, moment, number, syncs))
    process.start()
    return process, syncs


def cuts(total):
    """The last call comes when the work is done."""
    if os.environ.get("IWR_EVERY_CUT"):
        return itertools.product(range(1, total), (signal.SIGKILL, signal.SIGINT))
    return (total // 3, signal.SIGINT), (2 * total // 3, signal.SIGKILL)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_same_command_then_gives_the_same_and_a_second_at_once_is_refused(
    name, tmp_path, tmp_path_factory, monkeypatch
):
    command, pattern = COMMANDS[name]

    def start_afresh(*cut):
        folder = shutil.copytree(tmp_path, tmp_path_factory.mktemp("cut"), dirs_exist_ok=True)
        monkeypatch.chdir(folder)
        return start(command.split(), *cut)

    def result():
        return max(Path().glob(pattern), key=lambda path: path.stat().st_mtime_ns).read_bytes()

    process, syncs = start_afresh()
    process.join()
    assert process.exitcode == 0
    expected, total = result(), syncs.value
    for moment, number in cuts(total):
        process, _ = start_afresh(moment, number)
        process.join()
        assert process.exitcode == (130 if number == signal.SIGINT else -number), moment
        assert number != signal.SIGINT or "the same command to resume" in Path(".said").read_text()
        run_iwr(*command.split())
        assert result() == expected, moment

    process, _ = start_afresh(total // 2, signal.SIGSTOP)
    try:
        wait_until(lambda: Path(f"/proc/{process.pid}/stat").read_text().split()[2] == "T", "it")
        assert "Another IWR process" in run_iwr(*command.split(), fails=True).err
    finally:
        os.kill(process.pid, signal.SIGCONT)
        process.join()
    assert (process.exitcode, result()) == (0, expected)
