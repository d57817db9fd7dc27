# Needs only Python 3.11 or later and make. Everything is installed under .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST_FLAGS ?= -n 3 --dist worksteal

.PHONY: demo test lint schemas tokens clean

demo: $(VENV)/.demo
	@exec $(BIN)/aftershock demo $(DEMO_FLAGS)

test: $(VENV)/.test
	$(BIN)/pytest $(PYTEST_FLAGS)

# mypy and import-linter do not follow setuptools' package-dir mapping, so they get a link with the package's name.
lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(VENV)/mypy && ln -sfn "$(CURDIR)" $(VENV)/mypy/aftershock
	MYPYPATH=$(VENV)/mypy $(BIN)/mypy -p aftershock.models -p aftershock.state -p aftershock.service
	PYTHONPATH=$(VENV)/mypy $(BIN)/lint-imports --no-cache

schemas: $(VENV)/.demo
	for name in $$($(BIN)/aftershock schema); do $(BIN)/aftershock schema $$name > docs/schemas/$$name.json; done

# The folder keeps other users out; the files must be readable by the containers' own users.
tokens:
	mkdir -p -m 700 deploy/secrets
	for name in read write; do test -s deploy/secrets/$${name}_token || $(PYTHON) -c 'import secrets; print(secrets.token_urlsafe(32), end="")' > deploy/secrets/$${name}_token; done
	chmod 644 deploy/secrets/*

clean:
	rm -rf $(VENV) .cache build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# Most of the installed code is never imported, so Python compiles what is, and keeps it.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
