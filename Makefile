PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test test-all accuracy lint constraints

demo: $(INSTALLED)
	$(BIN)/excesswatch demo $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

test-all: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

accuracy: $(INSTALLED)
	$(BIN)/pytest --full -o python_files='test_*.py full_*.py' $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

constraints:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	{ echo '# Tested versions. Refresh with `make constraints`.'; \
	  $(BIN)/pip freeze --exclude-editable; } > constraints.txt

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
