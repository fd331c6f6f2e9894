PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test lint messages

run: .venv/installed
	$(BIN)/latido serve $(ARGS)

test: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

messages: .venv/installed-dev
	mkdir -p components/locales
	$(BIN)/pybabel --quiet extract --no-location --no-default-keywords -k _ -k N_ -k ngettext:1,2 -k Message:2 -k counted:2,3 \
		-k LatidoError:2 -k UnreadableFileError:2 -k CannotAnswerError:2 \
		--project Latido --output components/locales/latido.pot app components latido services

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Latido needs Python 3.11 or newer. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Latido into .venv. The first time, this takes a few minutes."
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Latido and its test tools into .venv. The first time, this takes a few minutes."
	$(INSTALL) '.[dev,cluster]'
	@touch $@ .venv/installed
