ROS_PYTHONS := $(or $(PYTHON),/usr/bin/python3 python3)
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet

# ROS's wheels must never share an environment with a sourced ROS, so each has a stamp of its own.
INSTALLED := $(VENV)/installed-$(or $(ROS_DISTRO),wheels)

# `make test` is four runs side by side. Two mostly wait on the wall clock, so they go first when
# they want a core. Two compute, at low priority. Keep the runs of each pair about equally long.
DEVICES := tests/ros/drivers tests/data/recording/test_cameras.py \
	tests/data/formats/test_remote.py tests/ros/console
NODES := tests/docs/test_tutorial.py tests/ros
LEARNING := tests/learners tests/learning tests/pipeline

TESTS_devices := $(DEVICES)
TESTS_nodes := $(NODES) $(DEVICES:%=--ignore %)
TESTS_learning := $(LEARNING)
TESTS_rest := $(addprefix --ignore ,$(DEVICES) $(NODES) $(LEARNING))
RUNS := test-nodes test-devices test-learning test-rest

# The plugins that Ubuntu and ROS put in view were written for their own, older pytest.
PYTEST := PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/python -m pytest

COMPILE := echo torch==2.13.0 | $(BIN)/uv pip compile pyproject.toml --quiet --universal \
	--python-version 3.10 --constraints - --no-header --no-annotate --extra dev

.PHONY: install demo test $(RUNS) lint lock

install: $(INSTALLED)  ## Set up .venv, and build the ROS package if a ROS is sourced
ifdef ROS_DISTRO
	cd ros2_ws && ../$(BIN)/python -m colcon --log-base /dev/null build --packages-select iwr
	@echo "Now run: source $(BIN)/activate && source ros2_ws/install/setup.bash"
endif

demo: install  ## The whole loop in the simulator
	@$(BIN)/iwr demo

test: install  ## Each of the runs prints its output when it ends
	@$(BIN)/python tests/check_gl.py
	@$(MAKE) --no-print-directory --jobs --output-sync --keep-going $(RUNS)

test-learning test-rest: NICE := nice
$(RUNS): test-%:
	OMP_NUM_THREADS=1 $(NICE) env $(PYTEST) -p no:cacheprovider $(TESTS_$*)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

lock: install  ## Pin every dependency anew, for every Python from 3.10 on
	$(COMPILE) --extra ros -o requirements.lock
	cp requirements.lock requirements-colcon.lock  # so that the two differ only where they must
	$(COMPILE) --extra colcon -o requirements-colcon.lock

$(VENV)/installed-wheels: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "IWR needs Python 3.10 or newer. Run: make install PYTHON=python3.12")'
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	@test -f $@ || $(PYTHON) -m venv --clear $(VENV)
	@$(PIP) --constraint requirements.lock --editable '.[ros,dev]'
	@touch $@

# On the Python that ROS was built for, with the system's packages in view, as ROS needs them.
# The lock puts a tested version in front of each old one that IWR would otherwise use.
$(VENV)/installed-%: pyproject.toml requirements-colcon.lock
	@echo "Installing into $(VENV), beside ROS $*. The first time, this takes a few minutes."
	@test -f $@ || for python in $(ROS_PYTHONS) missing; do \
		test $$python != missing || { echo "No Python here imports rclpy. Set PYTHON to ROS's own." >&2; exit 1; }; \
		if $$python -c 'import rclpy' 2>/dev/null; then \
			$$python -m venv --clear --system-site-packages $(VENV); exit; \
		fi; \
	done
	@$(PIP) --constraint requirements-colcon.lock pip
	@$(PIP) --constraint requirements-colcon.lock --editable '.[colcon,dev]'
	@touch $@
