# SET picks the versions to run on; each has a file in requirements/ and an environment of its own.
SET ?= newest
TESTS ?=
SETS := humble jazzy kilted newest
VENV := $(if $(filter newest,$(SET)),.venv,.venv-$(SET))
BIN := $(VENV)/bin

VERSIONS_newest := 3.12 3.13 3.11 3.10 3.14
VERSIONS_kilted := 3.12
VERSIONS_jazzy := 3.12
VERSIONS_humble := 3.10
# A test that hangs ends with the stack of each thread.
PYTEST := $(BIN)/python -m pytest -q -o faulthandler_timeout=300 -o faulthandler_exit_on_timeout=true
PYTHON ?= $$(tools/find_python $(VERSIONS_$(SET)))

# A sourced ROS, or another environment's wheels, must not mix with these.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH RMW_IMPLEMENTATION ROS_DISTRO
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
ifeq ($(SET),humble)
export BEARING_EQF_EXECUTOR := classic
endif

.PHONY: setup live demo land follow test matrix lint benchmark generated

setup: $(VENV)/.ready

# Sets may be installed at once, but take turns to write bearing_eqf.egg-info.
$(VENV)/.ready: setup.py $(wildcard requirements/*.txt)
	python=$(PYTHON) && "$$python" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements/$(SET).txt
	flock setup.py $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.ready
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements/tools.txt
	touch $@

# SOURCE is a camera's number, a stream, a video or the simulator.
SOURCE ?= simulator
live: export ROS_DOMAIN_ID ?= 77
live: setup
	@$(BIN)/bearing-eqf live '$(SOURCE)'

demo: setup
	$(BIN)/bearing-eqf demo --output out/demo --overwrite

# The examples in MuJoCo, which also need OSMesa or another OpenGL that works without a screen.
land follow: setup
	$(BIN)/python -m pip install --quiet --disable-pip-version-check mujoco
	$(BIN)/python -m examples.$@

# The workers fill the cores, so libraries' own threads would only spin. Compiling spares each of
# the many processes that the tests start. test/conftest.py deals out the tests.
test: export OPENBLAS_NUM_THREADS := 1
test: export OPENCV_FOR_THREADS_NUM := 1
test: setup
	$(BIN)/python -c 'import rclpy'
	$(BIN)/python -m compileall -q bearing_eqf benchmarks
	$(PYTEST) -m 'not alone' -n auto --dist loadgroup --no-loadscope-reorder $(TESTS)
	$(PYTEST) -m alone

matrix:
	for set in $(SETS); do $(MAKE) test SET=$$set || exit; done

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

benchmark: $(VENV)/.tools
	$(BIN)/python -m benchmarks.cpu
	$(BIN)/python -m benchmarks.performance

# The files that follow from bearing_eqf/config. A test fails when they are out of date.
generated: setup
	$(BIN)/bearing-eqf parameters > config/observer.yaml
	sed -i '/^| Parameter /,$$d' docs/reference/parameters.md
	$(BIN)/bearing-eqf parameters --markdown >> docs/reference/parameters.md
