PYTHON ?= python3
VENV ?= .venv
# Extras that `make test` installs. The tests of a solver that is not installed are skipped.
EXTRAS ?= test
WORKERS ?= 2

PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(VENV)/bin/python -m pytest -n $(WORKERS) --dist worksteal

.PHONY: demo test test-slow docs

demo: $(VENV)/installed-demo
	$(VENV)/bin/lmiform reduce example:autm --order 5

test: $(VENV)/installed-$(EXTRAS)
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed-$(EXTRAS)
	$(PYTEST) -m slow

docs: $(VENV)/installed-docs
	$(VENV)/bin/python -m sphinx --quiet --fresh-env --nitpicky --fail-on-warning --doctree-dir build/doctrees docs build/site
	@echo "The manual is at build/site/index.html."

$(VENV)/bin/pip:
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "lmiform needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-demo: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install --quiet --editable '.[$*]'
	touch $@
