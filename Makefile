# Each target sets up what it needs in .venv, given only Python 3.11 or newer.
PYTHON ?= python3
MINUTES ?= 15
BIN := .venv/bin
DEMO := node/flockopt/experiment/templates/basic.toml

.PHONY: demo test test-all lint lowest systemd brokers coverage soak bench clean

demo: .venv/base
	$(BIN)/flockopt run $(DEMO)

test: .venv/dev
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

test-all: .venv/dev
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The demo on the lowest versions that pyproject.toml allows, with each broker. They have wheels for Python 3.11.
lowest:
	$(PYTHON) -m venv --clear .lowest
	$(PYTHON) tests/lowest.py > .lowest/constraints.txt
	.lowest/bin/pip install -q --no-compile --only-binary :all: -c .lowest/constraints.txt .
	.lowest/bin/flockopt run $(DEMO) --out .lowest/run
	FLOCKOPT_BROKER_KIND=embedded .lowest/bin/flockopt run tests/answers/dgd.toml --out .lowest/embedded
	.lowest/bin/python -c 'import flockopt; assert "allow_pickle" not in flockopt.load(".lowest/run").trajectory'

# As root on Debian, with debootstrap and systemd-container: a deploy to a real systemd. SUITE picks the release.
systemd: .venv/dev
	$(BIN)/pytest -s tests/outside/test_systemd.py

# With Debian's rabbitmq-server and nats-server: a fleet on each.
brokers: .venv/dev
	$(BIN)/pytest tests/outside/test_other_brokers.py

# Branches, in child processes too. TESTS narrows it.
coverage: .venv/dev
	rm -rf .coverage-data && mkdir .coverage-data
	COVERAGE_FILE=$(CURDIR)/.coverage-data/run $(BIN)/coverage run -m pytest -n 3 --dist worksteal $(TESTS)
	COVERAGE_FILE=$(CURDIR)/.coverage-data/run $(BIN)/coverage combine -q
	COVERAGE_FILE=$(CURDIR)/.coverage-data/run $(BIN)/coverage report

# Fresh fault schedules for MINUTES, or the one SEED that failed.
soak: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/soak.py --minutes $(MINUTES) $(if $(SEED),--seed $(SEED))

# It also needs Mosquitto and Open MPI. The peers get environments of their own in .bench. PARTS narrows it.
bench: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/side_by_side.py $(PARTS)

clean:
	rm -rf .venv .lowest .debian .bench dist .*_cache .coverage-data

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/base
