"""Starts our scripts with the Python of LeRobot's environment."""

import os
import shutil
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, require
from iwr_core.common.parallel import die_with_parent

# A checkpoint keeps the name of its data set wherever it is copied, so that name says whether it
# may drive a real arm. Any arm but the default follows a dot, and the task follows the slash.
REAL, SIMULATED, OTHER = "iwr", "iwr-simulated", "iwr-other"

_FOLDER = Path(__file__).parent
TRAIN_SCRIPT, PREDICT_SCRIPT = _FOLDER / "train_script.py", _FOLDER / "predict_script.py"


class LeRobot:
    def __init__(self, python: Path) -> None:
        fix = "Give --lerobot the Python of LeRobot's environment, such as lerobot-env/bin/python."
        if not (found := shutil.which(python.expanduser())):
            raise IwrError(f"{python} is not a program. {fix}")
        self._python = found
        code = "import importlib.metadata as m; m.version('lerobot')"
        lacks_it = self.start(["-c", code], stderr=subprocess.DEVNULL).wait()
        require(not lacks_it, f"{python} has no LeRobot. {fix}")

    def start(self, words: Sequence[object], **settings: Any) -> subprocess.Popen[bytes]:
        """A sourced ROS sets PYTHONPATH, to packages that are built for another Python."""
        return subprocess.Popen(
            [self._python, *map(str, words)],
            env={key: value for key, value in os.environ.items() if key != "PYTHONPATH"},
            preexec_fn=lambda: die_with_parent(signal.SIGTERM),
            **settings,
        )
