"""The sampler on posteriors that are known, and its chain on the disk."""

import errno
import signal

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from support import python

from lowreg4dvar.outputs import folder as files
from seir import SIR, InputError, Model
from seir.staged import Jump, Migration, Prior, Stage, StagedModel, StagedProblem, sample
from seir.staged.transport_map import straightest

LINEAR = Model(
    ["S", "A", "B", "C", "D"],
    ["A", "B", "C"],
    {"S->A": "a * A", "A->B": "b * A", "B->C": "b * B", "C->D": "a * C"},
    {"a": 0.1, "b": 0.3},
    "A->B",
)
DAYS = np.array([1, 3, 5])
COUNTS = np.array([[190, 120], [205, 150], [230, 205]])
RUN = {"steps": 60, "walkers": 12, "thin": 2, "adapt": 32, "save_every": 6, "seed": 3}


def linear(counts=COUNTS, noise=5, sd=10, steps=2):
    """Its counts are linear in its unknowns, whose bounds lie ten standard deviations away."""
    staged = StagedModel(LINEAR, 1e4, [Stage(5)], dict.fromkeys("ABCD", Prior(100, sd)), steps_per_day=steps)
    data = pd.DataFrame(counts, DAYS, ["B + C", "D"])
    return StagedProblem(staged, data, dict.fromkeys(data, noise))


@pytest.fixture(scope="module")
def problem():
    return linear()


@pytest.fixture(scope="module")
def whole(problem):
    return sample(problem, **RUN | {"save_every": 1000})


def same(chain, other):
    return all(
        np.array_equal(getattr(chain, name), getattr(other, name))
        for name in ("draws", "log_densities", "accepted")
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("options", [{"moves": "stretch", "start": "prior"}, {"adapt": 200}])
@pytest.mark.slow
def test_a_known_gaussian_is_recovered(problem, options):
    generator = np.array([[-0.2, 0, 0, 0], [0.3, -0.3, 0, 0], [0, 0.3, -0.1, 0], [0, 0, 0.1, 0]])
    operator = np.vstack([np.array([[0, 1, 1, 0], [0, 0, 0, 1]]) @ expm(generator * day) for day in DAYS])
    covariance = np.linalg.inv(operator.T @ operator / 25 + np.eye(4) / 100)
    mean = covariance @ (COUNTS.ravel() @ operator / 25 + 1)
    sd = np.sqrt(covariance.diagonal())
    estimate = problem.maximise()
    assert estimate.values.to_numpy() == pytest.approx(mean, rel=1e-5)
    assert estimate.covariance.to_numpy() == pytest.approx(covariance, rel=1e-3)

    chain = sample(problem, 3000, walkers=48, **options)
    assert np.abs((chain.mean - mean) / sd).max() < 0.08
    assert np.abs((chain.samples().cov().to_numpy() - covariance) / np.outer(sd, sd)).max() < 0.08
    assert chain.summary["r_hat"].max() < 1.04
    assert chain.converged == ("adapt" in options)
    assert estimate.log_density - 0.1 < problem.log_density(chain.best) <= estimate.log_density
    final = chain.final_populations(50)
    assert final["affected"].to_numpy() == pytest.approx(1e4 - final["S"])


@pytest.mark.slow
def test_a_curved_posterior_that_is_cut_off_matches_importance_sampling():
    stage = Stage(6, {"transmission": Prior(0.5, 0.2), "infectious": Prior(3, 1, 2, 5)})
    staged = StagedModel(SIR, 1e4, [stage], {"I": Prior(10, 8), "R": Prior(0, 2000)})
    problem = StagedProblem(staged, pd.DataFrame({"I": [60]}, [6]), {"I": 6})
    draws = problem.prior_draws(100_000, np.random.default_rng(0))
    priors = np.array([(prior.mean, prior.sd) for prior in staged.priors.values()]).T
    weights = np.exp(
        problem.log_densities(draws) + np.sum(((draws - priors[0]) / priors[1]) ** 2, axis=1) / 2
    )
    mean = np.average(draws, axis=0, weights=weights)
    sd = np.sqrt(np.average((draws - mean) ** 2, axis=0, weights=weights))
    samples = sample(problem, 3000, walkers=48, adapt=800).samples()
    assert np.abs((samples.mean() - mean) / sd).max() < 0.12
    assert samples.std().to_numpy() == pytest.approx(sd, rel=0.1)
    assert samples.min(axis=None) >= 0


def product_ridge():
    """Its one count fixes the product of its four unknowns."""
    flows = {"S->A": "0 * A", "A->D": "a * b * c * A"}
    model = Model(["S", "A", "D"], ["A"], flows, dict.fromkeys("abc", 1), "A->D")
    staged = StagedModel(
        model, 1e7, [Stage(1, dict.fromkeys("abc", Prior(0.1, 0.1)))], {"A": Prior(1e5, 1e5)}
    )
    return StagedProblem(staged, pd.DataFrame({"D": [100]}, [1]), {"D": 5})


def test_a_products_ridge_gets_logarithms_and_their_determinant():
    rates = np.random.default_rng(0).lognormal(np.log(0.1), 0.4, (500, 3))
    samples = np.column_stack([np.random.default_rng(1).normal(100, 5, 500) / rates.prod(axis=1), rates])
    transport = straightest(product_ridge(), samples)
    points = transport.straighten(samples[:6])
    restored, stretch = transport.restore(points)
    assert restored == pytest.approx(samples[:6])
    assert np.ptp(stretch) > 0.05
    slopes = [
        transport.restore(points + step)[0] - transport.restore(points - step)[0] for step in 1e-4 * np.eye(4)
    ]
    assert np.ptp(np.linalg.slogdet(np.stack(slopes, axis=1))[1] - stretch) < 1e-5


@pytest.mark.slow
def test_a_products_ridge_is_sampled_without_bias():
    problem = product_ridge()
    # Given the rates, the count is linear in A, which can so be integrated out.
    rates = problem.prior_draws(200_000, np.random.default_rng(0))[:, 1:]
    shares = -np.expm1(-rates.prod(axis=1))
    variances = 5**2 + (1e5 * shares) ** 2
    weights = np.exp(-((100 - 1e5 * shares) ** 2) / variances / 2) / np.sqrt(variances)
    chain = sample(problem, 2000, adapt=800)
    assert chain.mean.iloc[1:].to_numpy() == pytest.approx(np.average(rates, 0, weights), rel=0.08)
    assert np.allclose(problem.log_densities(chain.draws[-1]), chain.log_densities[-1])
    assert same(sample(problem, 2000, adapt=800, save_every=30), chain)


def test_a_short_chain_says_so(whole):
    assert not whole.converged
    assert whole.message.startswith("Not converged")
    assert whole.burned == 16


# It reports success, and leaves the first two pages of a library.
CUT_SHORT = """sh -c 'while [ "$1" != -o ]; do shift; done
echo "int evaluate = 1;" | cc -shared -xc - -o "$2.whole" && head -c 8192 "$2.whole" >"$2"' sh"""


@pytest.mark.parametrize("compiler", ["false", pytest.param(CUT_SHORT, id="truncating")])
def test_without_a_compiler_the_chain_is_the_same(whole, monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    with pytest.warns(UserWarning, match="several times slower"):
        assert same(sample(linear(), **RUN), whole)


@pytest.mark.filterwarnings("error:The C compiler")
def test_the_machine_code_knows_every_operation_and_any_count_of_rows():
    names = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf"]
    terms = [f"{name}(A / N)" for name in names]
    terms += ["log(B) - log10(B)", "abs(A - B) / N", "sign(A - B)", "atan2(A, B)", "(A / N)^b", "(B / N)^1.5"]
    terms += ["min(A, B) / max(A, B)", "where(A < B, 1, 2)", "(A >= B) + (A == B) + (A != B)"]
    flows = {"S->A": "b * A", "A->B": " + ".join(terms), "B->D": "b * B"}
    model = Model(["S", "A", "B", "D"], ["A", "B"], flows, {"b": 0.1}, "A->B")
    stages = [Stage(2, {"b": Prior(0.1, 0.05)}), Stage(4, jumps=[Jump("S", "B", Prior(0.01, 0.01))])]
    staged = StagedModel(
        model,
        1e3,
        stages,
        dict.fromkeys("AB", Prior(60, 20)),
        lead=Prior(1, 1, upper=2),
        departures=Migration(5, {"A": 1}, Prior(1, 1)),
    )
    problem = StagedProblem(staged, pd.DataFrame({"A->B": [5, 6], "D": [9, 30]}, [1, 4]), {"A->B": 2, "D": 5})
    block = problem.prior_draws(27, np.random.default_rng(0))
    block[3, 0] = -1
    expected = [problem.log_density(dict(zip(problem.names, row, strict=True))) for row in block]
    assert 1 < np.isinf(expected).sum() < 20  # out of bounds, and with a negative compartment
    together = problem.log_densities(block)
    assert together == pytest.approx(expected, rel=1e-12)
    assert together.tolist() == [problem.log_densities(row[None])[0] for row in block]


def test_a_chain_that_was_saved_in_other_coordinates_goes_on(problem, whole, tmp_path):
    sample(problem, **RUN | {"steps": 40}, folder=tmp_path)
    last = max(tmp_path.iterdir())
    arrays = {name: np.array(array) for name, array in files.read_arrays(last).items()}
    files.write_arrays(last, arrays | {"walkers": arrays["walkers"] + 3})
    assert sample(problem, **RUN, folder=tmp_path, resume=True).draws == pytest.approx(whole.draws)


KILLED = """
import os, runpy, signal, sys
from lowreg4dvar.outputs import folder
sys.path.insert(0, os.path.dirname(os.path.dirname(sys.argv[1])))
sys.modules["h5py"] = None
tests, write = runpy.run_path(sys.argv[1]), folder.write_npz

def dying(path, arrays):
    write(path, arrays)
    if path.name.endswith("000010.npz"):
        os.truncate(path, 500)
        os.kill(os.getpid(), signal.SIGKILL)

folder.write_npz = dying
tests["sample"](tests["linear"](), **tests["RUN"], folder=sys.argv[2])
"""


@pytest.mark.slow
def test_a_run_that_is_killed_while_writing_resumes_to_the_same_chain(problem, whole, tmp_path):
    run = python("-c", KILLED, __file__, tmp_path)
    assert run.returncode == -signal.SIGKILL, run.stderr
    assert len(list(tmp_path.glob("chain-*"))) == 9
    assert len(list(tmp_path.glob(".partial-*"))) == 1
    made = []
    assert same(sample(problem, **RUN, folder=tmp_path, resume=True, progress=made.append), whole)
    assert made[0] > 38
    assert not list(tmp_path.glob(".partial-*"))
    with np.load(tmp_path / "chain-000001.npz", allow_pickle=False) as segment:
        assert dict(segment)["format"] == 1


@pytest.mark.parametrize("failing", [1, 2, 4, 9, 12])
def test_a_full_disk_loses_nothing(problem, whole, tmp_path, monkeypatch, failing):
    write = files.write_npz

    def filling(path, arrays):
        if path.name.endswith(f"{failing:06}.npz"):
            path.write_bytes(b"PK")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, arrays)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*resume=True"):
        patch.setattr(files, "write_npz", filling)
        sample(problem, **RUN, folder=tmp_path)
    assert len(contents(tmp_path)) == failing - 1
    assert same(sample(problem, **RUN | {"save_every": 2}, folder=tmp_path, resume=True), whole)


def test_a_chain_is_extended_and_never_replaced_unasked(problem, whole, tmp_path):
    sample(problem, **RUN | {"steps": 40}, folder=tmp_path)
    assert same(sample(problem, **RUN, folder=tmp_path, resume=True), whole)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="already holds a chain"):
        sample(problem, **RUN, folder=tmp_path)
    shorter = sample(problem, **RUN | {"steps": 40}, folder=tmp_path, resume=True)
    assert np.array_equal(shorter.draws, whole.draws[:20])
    assert contents(tmp_path) == before
    (tmp_path / "notes.txt").write_text("mine")
    sample(problem, 10, folder=tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == {"chain-000001.npz", "notes.txt"}


def test_a_changed_problem_is_refused_by_name(problem, tmp_path):
    sample(problem, **RUN, folder=tmp_path)
    before = contents(tmp_path)
    changed = {
        "data": linear(COUNTS + np.eye(3, 2)),
        "noise": linear(noise=6),
        "model": linear(steps=3),
    }
    for part, other in (changed | {"priors and known values": linear(sd=11)}).items():
        with pytest.raises(InputError, match=rf"What differs: {part}\."):
            sample(other, **RUN, folder=tmp_path, resume=True)
    for part, value in {
        "seed": 4,
        "walkers": 14,
        "thin": 4,
        "adapt": 0,
        "moves": "stretch",
        "start": "prior",
    }.items():
        with pytest.raises(InputError, match=rf"What differs: {part}\."):
            sample(problem, **RUN | {part: value}, folder=tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_damage_is_named_and_its_remedy_works(problem, whole, tmp_path):
    resume = {**RUN, "folder": tmp_path, "resume": True}
    sample(problem, **resume)
    *_, before_last, last = sorted(tmp_path.iterdir())
    np.savez(last, format=2)
    with pytest.raises(InputError, match="has format 2"):
        sample(problem, **resume)
    before_last.write_bytes(before_last.read_bytes()[:900])
    with pytest.raises(InputError, match=f"{before_last.name}: is damaged.*remove the files"):
        sample(problem, **resume)
    before_last.unlink()
    with pytest.raises(InputError, match=f"{before_last.name}: is missing"):
        sample(problem, **resume)
    last.unlink()
    assert same(sample(problem, **resume), whole)


def test_two_runs_do_not_share_a_folder(problem, tmp_path):
    with pytest.raises(InputError, match="another run"):
        sample(
            problem,
            **RUN,
            folder=tmp_path,
            progress=lambda _: sample(problem, 10, folder=tmp_path, overwrite=True),
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"walkers": 7}, "at least 8"),
        ({"steps": 61}, "multiples of thin"),
        ({"steps": 32}, "at least 33"),
        ({"moves": "strech"}, "Did you mean"),
        ({"resume": True}, "needs the chain's folder"),
    ],
)
def test_bad_settings_are_named(problem, options, message):
    with pytest.raises(InputError, match=message):
        sample(problem, **RUN | options)
