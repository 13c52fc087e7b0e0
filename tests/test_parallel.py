import pytest
from support import ROOT, python


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_marked_tests_pass_on_several_ranks(ranks):
    run = python(
        "-m", "pytest", "-m", "parallel", "-x", "-q", "-p", "no:cacheprovider", ranks=ranks, cwd=ROOT
    )
    assert run.returncode == 0, run.stdout + run.stderr


def test_two_groups_of_two_parts():
    tests = "tests/fem/test_linalg.py", "-k", "every_split and direct"
    run = python("-m", "pytest", *tests, "-x", "-q", "-p", "no:cacheprovider", ranks=4, cwd=ROOT)
    assert run.returncode == 0 and "6 passed" in run.stdout, run.stdout + run.stderr


def test_a_rank_that_fails_alone_ends_them_all():
    script = (
        "import lowreg4dvar.fem; from mpi4py import MPI; c = MPI.COMM_WORLD; 1 / (1 - c.rank); c.barrier()"
    )
    run = python("-c", script, ranks=2, timeout=60)
    assert run.returncode != 0
    assert "ZeroDivisionError" in run.stderr and "TIMEOUT" not in (run.stdout + run.stderr).upper()
