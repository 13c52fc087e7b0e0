"""Declared models against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from seir import SEIR, SEIUR, SIR, InputError, Model, simulate
from seir.dynamics import dynamics

THESIS = {"transmission": 1.1, "unreported_factor": 0.5, "reported": 0.2, "latent": 3.5, "infectious": 3.0}
START = {"S": 9000, "E": 300, "Ir": 100, "Iu": 200, "R": 400}
SIRS = """
compartments = ["S", "I", "R"]
infected = ["I"]
observed = "S->I"
fixed = { infectious = 4, immune = 60 }
[flows]
"S->I" = "transmission * S * I / N"
"I->R" = "I / infectious"
"R->S" = "R / immune"
[parameters]
transmission = { lower = 0.05, upper = 2, value = 0.5, drift = 0.2 }
"""


def thesis_rates(t, y):
    beta, mu, alpha, zeta, delta = THESIS.values()
    s, e, ir, iu, _ = y
    new = beta * s * (ir + mu * iu) / 10000
    return np.array(
        [
            -new,
            new - e / zeta,
            alpha * e / zeta - ir / delta,
            (1 - alpha) * e / zeta - iu / delta,
            (ir + iu) / delta,
        ]
    )


def test_euler_is_the_published_step_and_rk4_solves_the_ode():
    y = np.array([*START.values()], dtype=float)
    exact = solve_ivp(thesis_rates, (0, 30), y, rtol=1e-10).y[:, -1]
    for _ in range(30):
        y = y + thesis_rates(0, y)
    np.testing.assert_allclose(simulate(SEIUR, START, 30, scheme="euler", **THESIS).iloc[-1, :5], y)
    np.testing.assert_allclose(simulate(SEIUR, START, 30, **THESIS).iloc[-1, :5], exact, rtol=1e-4)


def test_reproduction_numbers_are_the_closed_form():
    engine = dynamics(SEIUR, "euler")
    state = np.array([[*START.values()]], float)
    parameters = np.array([[*THESIS.values()]])
    undepleted = 1.1 * 3 * (0.2 + 0.8 * 0.5)
    assert engine.reproduction(state, parameters, depleted=False) == pytest.approx(undepleted)
    assert engine.reproduction(state, parameters) == pytest.approx(0.9 * undepleted)


def test_sir_reaches_its_final_size():
    escaped = simulate(SIR, {"S": 1e9, "I": 1}, 400, transmission=0.5, infectious=4)["S"].iloc[-1] / 1e9
    assert escaped < 0.5
    assert escaped == pytest.approx(np.exp(-2 * (1 - escaped)), rel=1e-4)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sampled_from([SIR, SEIR, SEIUR, SEIR.having(latent=0.3)]),
    st.sampled_from(["euler", "rk4"]),
    st.lists(st.sampled_from([0, 0, 1, 7, 1000, 10**7]), min_size=5, max_size=5),
    st.integers(0, 1000),
    st.booleans(),
)
def test_people_are_conserved_and_never_negative(model, scheme, counts, seed, stochastic):
    engine = dynamics(model, scheme)
    random = np.random.default_rng(seed)
    state = np.array([counts[: len(model.compartments)]], dtype=float)
    state[0, 0] += 1
    total = state.sum()
    for _ in range(15):
        parameters = np.array([[random.choice([p.lower, p.upper]) for p in model.parameters.values()]])
        after, moved = engine.advance(state, parameters, random if stochastic else None)
        assert (state + moved @ engine.change.T).min() >= -1e-12 * total
        assert after.min() >= 0
        assert after.sum() == pytest.approx(total, rel=1e-12)
        state = after


def test_the_stochastic_form_is_seeded_and_has_the_deterministic_mean():
    runs = [simulate(SEIUR, START, 5, scheme="euler", seed=seed, **THESIS) for seed in [0, *range(100)]]
    assert runs[0].equals(runs[1])
    assert not runs[1].equals(runs[2])
    np.testing.assert_allclose(
        sum(runs) / len(runs), simulate(SEIUR, START, 5, scheme="euler", **THESIS), rtol=0.08
    )
    assert np.var([run["S->E"][0] for run in runs]) == pytest.approx(198, rel=0.3)


def test_a_users_model_from_toml_settles_at_its_endemic_state(tmp_path):
    (tmp_path / "sirs.toml").write_text(SIRS)
    last = simulate(Model.from_toml(tmp_path / "sirs.toml"), {"S": 990, "I": 10}, 1500).iloc[-1]
    assert [last["S"], last["rt"]] == pytest.approx([500, 1], rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"R->S"', '"R->Q"', "flow 'R->Q': its target"),
        ("R / immune", "R / imune", "Did you mean 'immune'"),
        ("drift", "drfit", "unknown key 'parameters.transmission.drfit'"),
        ("lower = 0.05", "lower = 3", "parameters.transmission: .*lower ≤ value"),
        ('observed = "S->I"', 'observed = "cases"', "observed cannot be 'cases'"),
    ],
)
def test_a_bad_declaration_is_named(tmp_path, old, new, message):
    (tmp_path / "sirs.toml").write_text(SIRS.replace(old, new))
    with pytest.raises(InputError, match=f"sirs.toml: .*{message}"):
        Model.from_toml(tmp_path / "sirs.toml")
