PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SOURCES = pyproject.toml setup.py $(wildcard ext/*.p* ext/simd/*)

.PHONY: demo test lint sanitize check-install check-aarch64 bench clean

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q nlb_cli  # the tests start the command hundreds of times
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

sanitize: $(VENV)/installed-dev
	bash .ci/sanitize $(abspath $(BIN))

check-install: $(VENV)/installed-dev
	bash .ci/check-install $(abspath $(BIN))

check-aarch64:
	bash .ci/check-aarch64

clean:
	rm -rf $(VENV) .venv-peer build dist demo *.egg-info nlb_cli/kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/installed-dev: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]'
	touch $(VENV)/installed $@

# make bench TEXTURES=folder PEER_PYTHON=python3.12
PEER_PYTHON ?= python3.12
bench: $(VENV)/installed-dev .venv-peer/installed
	$(BIN)/python benchmarks/speed.py $(TEXTURES)

.venv-peer/installed:
	$(PEER_PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install -q numpy vapoursynth==77 vapoursynth-bm3dcpu==2.17
	touch $@
