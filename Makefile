PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal --ignore tests/packaging --ignore tests/viewer
CORE := setup.py pytrack/capi.pxd $(wildcard csrc/*.c csrc/*.h pytrack/_core/*.pyx pytrack/_core/*.pxd)

.PHONY: demo test test-all test-wheel test-viewer lint wheel check-installs sanitize clean
.DEFAULT_GOAL := demo
# The tests start Python hundreds of times, and each start would compile its modules again.
unexport PYTHONDONTWRITEBYTECODE

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each stamp stands for an install, so that `make demo` does not wait for the tests' packages.
.venv/built: pyproject.toml $(CORE) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

# By name, pip finds the project installed and adds its extras. By path, it would compile it again.
.venv/tools: pyproject.toml | .venv/built
	$(INSTALL) --no-compile "pytrack-mcmc[test,lint]"
	touch $@

demo: .venv/built
	$(BIN)/pytrack simulate -o demo/movie.tif
	$(BIN)/pytrack track demo/movie.tif -o demo/result --overwrite
	$(BIN)/pytrack score demo/result demo/movie_truth.csv
	@echo "Open demo/result/report.html in a browser."

test: .venv/built .venv/tools
	$(PYTEST) -m "not slow"

test-all: .venv/built .venv/tools
	$(PYTEST)

# Apart, since it compiles the core a second time.
test-wheel: .venv/built .venv/tools
	$(BIN)/python -m pytest tests/packaging

# Apart, since it needs napari, Xvfb and OpenGL.
test-viewer: .venv/built .venv/tools
	$(INSTALL) --no-compile "pytrack-mcmc[test-viewer]"
	$(BIN)/python -m pytest tests/viewer

# cython-lint looks for pycodestyle on the path.
lint: .venv/built .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint $$(find pytrack docs tests bench -name '*.pyx' -o -name '*.pxd')
	$(BIN)/mypy

wheel: | $(BIN)/python
	$(INSTALL) auditwheel build patchelf
	rm -rf dist
	PYTHON=$(BIN)/python tools/build_wheel.sh dist

check-installs: wheel .venv/tools
	PYTRACK_DIST=dist $(BIN)/python -m pytest -v tests/packaging/test_*.py tests/packaging/slow_installs.py

sanitize: .venv/tools
	$(INSTALL) "setuptools>=77" "cython>=3.0.10"
	PYTHON="$(CURDIR)/$(BIN)/python" tools/sanitize.sh

clean:
	rm -rf .venv build dist demo *.egg-info pytrack/_core/*.so pytrack/include

-include bench/bench.mk
