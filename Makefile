PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
FOLDERS := baseline_decoder experiments features oracles
TREE := build/lint
LOWEST ?= build/lowest
WORKERS ?= auto
PYTEST = $(BIN)/pytest --numprocesses $(WORKERS) --maxprocesses 4 --dist worksteal
QUICK := not (slow or corpora or services or extras)

# Many tests start the command, which would compile all its source each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-slow test-services test-extras test-tutorials test-lowest lint docs clean

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml setup.py
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rerank needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.extra-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

demo: $(VENV)/.installed
	$(BIN)/rerank demo

test: $(VENV)/.extra-test
	$(PYTEST) -m '$(QUICK)' $(PYTEST_ARGS)

test-slow: $(VENV)/.extra-test
	$(PYTEST) -m '(slow or corpora) and not (services or extras or tutorials)' $(PYTEST_ARGS)

test-services: $(VENV)/.extra-test $(VENV)/.extra-cluster $(VENV)/.extra-notebooks $(VENV)/.extra-test-browser
	$(BIN)/python -c 'import distributed, nbclient, playwright'
	$(BIN)/pytest -m services $(PYTEST_ARGS)

test-extras: $(VENV)/.extra-test $(VENV)/.extra-stanza $(VENV)/.extra-neural $(VENV)/.extra-kenlm $(VENV)/.extra-math
	$(BIN)/python -c 'import kenlm, stanza, transformers'
	$(BIN)/pytest -m extras $(PYTEST_ARGS)

test-tutorials: $(VENV)/.extra-test $(VENV)/.extra-neural
	$(BIN)/pytest -m tutorials $(PYTEST_ARGS)

# pip cannot choose the lowest versions, so uv installs them, in a venv of their own.
test-lowest: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--editable '.[test,cluster,notebooks,test-browser,stanza,neural,kenlm,math]'
	$(LOWEST)/bin/pytest --numprocesses $(WORKERS) --maxprocesses 4 -m 'not tutorials' $(PYTEST_ARGS)

# mypy and import-linter do not follow package-dir, so they read a copy laid out as installed.
lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE) && mkdir -p $(TREE)
	tar -cf - --exclude __pycache__ rerank | tar -xf - -C $(TREE)
	tar -cf - --exclude __pycache__ $(FOLDERS) | tar -xf - -C $(TREE)/rerank
	cp pyproject.toml $(TREE)
	cd $(TREE) && $(BIN)/mypy --cache-dir ../../.mypy_cache rerank
	cd $(TREE) && $(BIN)/lint-imports --no-cache

docs: $(VENV)/.extra-docs
	PATH="$(BIN):$$PATH" $(BIN)/mkdocs build --strict --site-dir build/site

clean:
	rm -rf $(VENV) build dist *.egg-info
