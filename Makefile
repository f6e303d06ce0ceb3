# Each target does all its own set-up. It needs Python 3.10+ and a C++17 compiler.
PYTHON ?= python3

native := $(shell find core format gpu index python -type f) CMakeLists.txt pyproject.toml setup.py

.PHONY: demo install wheel test clean

demo: install
	.venv/bin/faiss-vlq demo

# An editable install in .venv, rebuilt when a native source changes.
install: .venv/installed

.venv/installed: $(native)
	$(PYTHON) -m venv .venv
	@echo "Compiling faiss-vlq into .venv; this takes a few minutes."
	.venv/bin/python -m pip install --quiet --editable .
	@touch $@

# A wheel in dist/ for any Linux with glibc 2.28 or later. It needs micromamba, mamba or conda.
wheel:
	@PYTHON="$(PYTHON)" bash .ci/manylinux.sh

# All of CI, or some of it: make test STAGES="lint suite". It works in build/ci alone.
test:
	@PYTHON="$(PYTHON)" bash .ci/run $(STAGES)

clean:
	rm -rf .venv build dist *.egg-info faiss_vlq/*.so faiss_vlq/_native.py
