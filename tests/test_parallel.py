import pytest
from support import ROOT, python

# CI has time for these only. `make test-all` runs every test marked `parallel` on both.
CORE = {
    2: [
        "tests/fem/test_dense.py",
        "tests/fem/test_derivatives.py",
        "tests/fem/test_files.py",
        "tests/fem/test_penalty.py",
        "tests/fem/test_varying.py",
        "tests/app/test_files_are_kept.py",
    ],
    3: [
        "tests/optim/test_distributed.py",
        "tests/assim/test_linear.py",
        "tests/fem/test_linalg.py",
        "tests/fem/test_routes.py",
        "tests/fem/test_api.py",
        "tests/fem/test_posterior.py",
        "tests/fem/test_sensor_kinds.py",
        "tests/fem/test_combinations.py",
        "tests/release/test_stored.py",
    ],
}
HEAVY = "(test_linear_and_semilinear and l2) or (any_number_of_ranks and parameter)"


def passes(ranks, *arguments, timeout=400):
    options = "-x", "-q", "-p", "no:cacheprovider"
    plain = {"PYTEST_ADDOPTS": ""}  # the caller's options might hide the count of tests
    run = python("-m", "pytest", *arguments, *options, ranks=ranks, cwd=ROOT, env=plain, timeout=timeout)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@pytest.mark.parametrize("ranks", CORE)
def test_the_core_passes_on_several_ranks(ranks):
    passes(ranks, *CORE[ranks], "-m", "parallel and not slow", "-k", f"not ({HEAVY})")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_all_marked_tests_pass_on_several_ranks(ranks):
    passes(ranks, "-m", "parallel", timeout=1800)


@pytest.mark.slow
def test_two_groups_of_two_parts():
    assert "6 passed" in passes(4, "tests/fem/test_linalg.py", "-k", "every_split and direct")


def test_a_rank_that_fails_alone_ends_them_all():
    script = (
        "import lowreg4dvar.fem; from mpi4py import MPI; c = MPI.COMM_WORLD; 1 / (1 - c.rank); c.barrier()"
    )
    run = python("-c", script, ranks=2, timeout=60)
    assert run.returncode != 0
    assert "ZeroDivisionError" in run.stderr
    assert "TIMEOUT" not in (run.stdout + run.stderr).upper()
