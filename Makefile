# `make simulate` and `make test` each install what they need into .venv first.

PYTHON ?= python3
ARGS ?=
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: simulate test lint

simulate: .venv/has-base
	.venv/bin/mmc-mpc simulate $(ARGS)

# `make test ARGS=--long` adds the long studies.
test: .venv/has-test
	.venv/bin/python -m pytest --numprocesses auto --dist worksteal $(ARGS)

lint: .venv/has-dev
	.venv/bin/ruff format --check .
	.venv/bin/ruff check .
	.venv/bin/mypy
	.venv/bin/lint-imports

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-base .venv/has-test .venv/has-dev: .venv/has-%: pyproject.toml | .venv/bin/pip
	@echo "Installing into .venv, which takes a minute or two"
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@
