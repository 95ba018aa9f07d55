PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-lowest lint docs

demo: $(VENV)/.base
	$(BIN)/orchestra demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/pytest -m slow

# The lowest versions that pyproject.toml allows, in an environment of their own.
LOWEST := $(VENV)/lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/requirements.txt --editable . \
		hypothesis matplotlib pytest pytest-asyncio pytest-xdist
	$(LOWEST)/bin/pytest -n 2 -m "not slow" tests/campaign tests/formats tests/cli/test_commands.py \
		tests/api/test_minimize.py tests/dashboard/test_views.py tests/evaluators/test_templates.py \
		tests/optimizers/test_bridges.py tests/results/test_export.py

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in site/. A broken link fails it.
docs: $(VENV)/.lint
	$(BIN)/mkdocs build --strict

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@

$(VENV)/.lint: $(VENV)/.test
	$(BIN)/pip install --quiet --editable ".[lint]"
	touch $@
