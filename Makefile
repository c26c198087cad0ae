PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A folder of benchmark streams. Without one, the sets bundled with the peers are used.
DATA ?=

PYTEST := $(BIN)/python -m pytest -q -n logical --maxprocesses 4 --dist worksteal
# These run whole scripts, start new processes that compile, or cross all the features.
SLOW := tests/test_examples.py tests/test_installs.py tests/test_warm.py tests/real_use/test_crossings.py

.PHONY: demo test test-slow lint docs pictures bench wheel install-check

demo: $(VENV)/.plot
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(PYTEST) $(addprefix --ignore=,$(SLOW))

test-slow: $(VENV)/.dev
	$(PYTEST) $(SLOW)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/.dev
	$(BIN)/python .ci/draw_pictures.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.accuracy $(DATA)
	$(if $(DATA),$(BIN)/python -m benchmarks.tables $(DATA))
	$(if $(DATA),$(BIN)/python -m benchmarks.boosting $(DATA))
	$(if $(DATA),$(BIN)/python -m benchmarks.shuffles $(DATA))
	$(if $(DATA),$(BIN)/python -m benchmarks.watching $(DATA))
	$(BIN)/python -m benchmarks.quantiles $(DATA)
	$(if $(DATA),$(BIN)/python -m benchmarks.series $(DATA))
	$(if $(DATA),$(BIN)/python -m benchmarks.forest $(DATA))
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.serving
	$(BIN)/python -m benchmarks.reference

wheel: | $(BIN)/python
	HATCH_BUILD_HOOK_ENABLE_CUSTOM=true $(BIN)/python -m pip wheel --no-deps --wheel-dir dist .
	$(BIN)/python .ci/check_wheel.py

install-check: $(VENV)/.dev
	$(BIN)/python .ci/check_install.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each extra is installed once, and again when the dependencies change.
$(VENV)/.plot $(VENV)/.dev $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
