"""The colcon build. pip uses the pyproject.toml at the top of the repository instead.

`launch`, `config` and `iwr_core` here are links to the top, as colcon takes no path that leaves
the package.
"""

from pathlib import Path

from setuptools import find_packages, setup

NODES = sorted(path.stem for path in Path("iwr/nodes").glob("[a-z]*.py"))


def installed(folder: str, pattern: str) -> tuple[str, list[str]]:
    return f"share/iwr/{folder}", sorted(str(path) for path in Path(folder).glob(pattern))


setup(
    name="iwr",
    version="0.1.0",
    packages=find_packages(include=["iwr", "iwr.*", "iwr_core", "iwr_core.*"]),
    package_data={"iwr.console": ["page/*.*"], "": ["*.html"]},
    entry_points={"console_scripts": [f"{node} = iwr.nodes.{node}:main" for node in NODES]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/iwr"]),
        ("share/iwr", ["package.xml"]),
        installed("launch", "*.launch.py"),
        installed("config/arms", "*.*"),
        installed("config/rviz", "*.rviz"),
        *(
            installed(f"config/{kind}", "*.yaml")
            for kind in ("adapters", "driver", "presets", "rigs", "sweeps", "tasks")
        ),
    ],
)
