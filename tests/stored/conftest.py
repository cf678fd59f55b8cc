import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _stored(_apart):
    shutil.copytree(Path(__file__).parent / "version-1", ".", dirs_exist_ok=True)
