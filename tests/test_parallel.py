import pytest
from support import ROOT, python

# These send the most messages. Lighter tests cover the same code on several ranks.
HEAVY = (
    "(test_linear_and_semilinear and l2) or full_disk_names or deviations_and_forecasts or "
    "joint_minimiser or other_controls or (every_term_match and not imex)"
)
CORE = f"(test_dense or test_distributed or test_derivatives or test_files) and not ({HEAVY})"


@pytest.mark.parametrize(
    ("ranks", "chosen"),
    [
        pytest.param(2, CORE, id="2-core"),
        pytest.param(3, f"not ({HEAVY})", id="3-light"),
        pytest.param(2, f"not ({CORE})", id="2-rest", marks=pytest.mark.slow),
        pytest.param(3, HEAVY, id="3-heavy", marks=pytest.mark.slow),
    ],
)
def test_the_marked_tests_pass_on_several_ranks(ranks, chosen):
    options = "-m", "parallel", "-k", chosen, "-x", "-q", "-p", "no:cacheprovider"
    run = python("-m", "pytest", *options, ranks=ranks, cwd=ROOT)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.slow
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
