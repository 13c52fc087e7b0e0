# Each target but peers and test-conda builds .venv first. To choose the interpreter: make test PYTHON=/path/to/python
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-all test-conda lint docs reproduce bench peers install

demo: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/lowreg4dvar demo --out out/demo --overwrite

# The tests that start several ranks run alone: beside other work, their ranks wait for the cores.
TESTS := not slow
SERIAL = -m pytest -n 2 --dist worksteal -m "$(TESTS)" --ignore tests/test_parallel.py
PARALLEL = -m pytest -m "$(TESTS)" tests/test_parallel.py
test: $(READY)
	$(BIN)/python $(SERIAL)
	$(BIN)/python $(PARALLEL)

test-all:
	$(MAKE) test TESTS=

# On conda-forge's DOLFINx: make test-conda DOLFINX=0.10 MPI=openmpi. With TESTS= it runs the slow tests too.
DOLFINX := 0.11
MPI := mpich
CONDA_ENVS := .conda-envs
IN_CONDA = CONDA="$(CONDA)" sh .ci/in-conda "$(CONDA_ENVS)" $(DOLFINX) $(MPI)
test-conda:
	$(IN_CONDA) python $(SERIAL)
	$(IN_CONDA) python $(PARALLEL)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --quiet

# At full size, or some studies only: make reproduce SIZE=full STUDIES="ecuador_study"
SIZE := quick
reproduce: $(READY)
	$(BIN)/python demos/reproduce.py --size $(SIZE) $(STUDIES)

# Some only: make bench ROWS="release peers/S-hippylib". With --record among them, the docs get the results.
bench: $(READY)
	$(BIN)/python -m benchmarks $(ROWS)

peers:
	PYTHON="$(PYTHON)" sh benchmarks/peers/install.sh

install: $(READY)

$(READY): pyproject.toml
	@test -x $(BIN)/pip || { python=$$(PYTHON="$(PYTHON)" sh .ci/find-python) && "$$python" -m venv .venv; }
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable ".[fenicsx,dev]"
	@touch $@
