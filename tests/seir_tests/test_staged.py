"""Staged models, their maximum and their control, against solve_ivp, closed forms and Taylor tests."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

from lowreg4dvar.optim import taylor_test
from seir import SEIR, SIR, InputError
from seir.staged import (
    SEIJR,
    Control,
    Jump,
    Migration,
    Prior,
    Stage,
    StagedModel,
    StagedProblem,
    sijr,
    two_step_prior,
)

FIRST = [0.7, 0.1, 0.05, 0.2, 0.1, 0.5, 0.3, 0.4]
SECOND = [0.5, 0.15, 0.02, 0.3, 0.05, 0.4, 0.1, 0.5]
ARRIVING = np.array([0.5, 0.3, 0.05, 0.05, 0, 0.1, 0])
LEAVING = np.array([0.6, 0.4, 0, 0, 0, 0, 0])


def seijr(t, y, coefficients, migration=0.0):
    """(7.20) as the paper has it."""
    beta, gamma2, delta, alpha, ell, q, p, k = coefficients
    s1, s2, e, i, j, _, _ = y
    force = beta * (i + q * e + ell * j) / sum(y)
    gamma1 = 1 / (1 / gamma2 + 1 / alpha)
    closed = [-force * s1, -force * p * s2, force * (s1 + p * s2) - k * e]
    closed += [k * e - (alpha + gamma1 + delta) * i, alpha * i - (gamma2 + delta) * j]
    return np.array([*closed, gamma1 * i + gamma2 * j, delta * (i + j)]) + migration


def solved(state, start, days, *arguments):
    return solve_ivp(seijr, (start, days[-1]), state, t_eval=days, args=arguments, rtol=1e-10, atol=1e-9).y.T


def named(values, names=SEIJR.parameters):
    return dict(zip(names, values, strict=True))


def two_stages(**options):
    stages = [Stage(10, named(FIRST)), Stage(25, named(SECOND), [Jump("S1", "S2", Prior(0.7, 0.1))])]
    return StagedModel(SEIJR, 1e5, stages, {"E": 20, "S2": 1e4}, **options)


def test_stages_jumps_and_a_fractional_lead_match_solve_ivp():
    run = two_stages(lead=Prior(5, 3, upper=9)).simulate({"lead": 7.3, "S1->S2[2]": 0.6})
    first = solved([89980, 1e4, 20, 0, 0, 0, 0], -7.3, range(1, 11), FIRST)
    jumped = first[-1] + 0.6 * first[-1, 0] * np.array([-1, 1, 0, 0, 0, 0, 0])
    expected = np.vstack([first, solved(jumped, 10, range(11, 26), SECOND)])
    assert run[list(SEIJR.compartments)].to_numpy() == pytest.approx(expected, rel=2e-4)
    assert (run["I->D"] + run["J->D"])[1:].to_numpy() == pytest.approx(np.diff(run["D"]))

    beta, gamma2, delta, alpha, ell, q, p, k = SECOND
    leaving = alpha + 1 / (1 / gamma2 + 1 / alpha) + delta
    days = q / k + 1 / leaving + alpha * ell / (leaving * (gamma2 + delta))
    assert run["rt"][25] == pytest.approx(beta * (run["S1"][25] + p * run["S2"][25]) / 1e5 * days)


def test_migration_matches_solve_ivp_and_counts_its_people():
    people = np.linspace(0, 900, 10)
    names = list(SEIJR.compartments)
    staged = StagedModel(
        SEIJR,
        1e5,
        [Stage(10, named(FIRST))],
        {"S2": 1e4},
        arrivals=Migration(people, named(ARRIVING, names), scale=Prior(1, 1)),
        departures=Migration(300, named(LEAVING, names)),
    )
    run = staged.simulate({"arrivals": 2})[names]
    state = [9e4, 1e4, 0, 0, 0, 0, 0]
    for today in people:
        [state] = solved(state, 0, [1], FIRST, 2 * today * ARRIVING - 300 * LEAVING)
    assert run.loc[10].to_numpy() == pytest.approx(state, rel=1e-4)
    assert run.sum(axis=1).to_numpy() == pytest.approx(1e5 + np.cumsum(2 * people - 300))


def test_departures_by_size_empty_nobody_and_fixed_shares_say_when_they_do():
    run = two_stages(departures=Migration(3000, SEIJR.compartments)).simulate()[list(SEIJR.compartments)]
    assert run.min(axis=None) > 0
    assert run.loc[25].sum() == pytest.approx(25_000)
    with pytest.raises(InputError, match="E is negative or undefined by day 1"):
        two_stages(departures=Migration(3000, {"S1": 0.9, "E": 0.1})).simulate()


@pytest.mark.parametrize(("beta", "ell"), [(0.67, 0.07), (0.2, 0.5), (0.2 + 1 / 15 + 0.1, 0), (1 / 6, 0)])
def test_the_closed_form_is_the_matrix_exponential_also_at_zero_and_double_roots(beta, ell):
    matrix = np.zeros((5, 5))
    matrix[:, :2] = [[beta - 0.2 - 1 / 15 - 0.1, ell * beta], [0.2, -0.2], [0.2, 0], [0, 0.1], [0, 0.1]]
    expected = np.array([expm(matrix * time)[:, 0] for time in (0, 2.5, 20)])
    found = sijr([0, 2.5, 20], transmission=beta, diagnosed_factor=ell)
    assert found.to_numpy() == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_the_two_step_prior_finds_the_growth_that_made_the_cases():
    cases = sijr(np.arange(1, 21) + 8.4, transmission=0.61)["total I->J"].to_numpy()
    guesses = two_step_prior(cases, 1e7)
    assert guesses.converged
    assert [guesses.first["transmission"], guesses.first["lead"]] == pytest.approx([0.61, 8.4], rel=1e-5)
    second = dict(guesses.second)
    lead = second.pop("lead")
    run = StagedModel(SEIJR, 1e7, [Stage(20, second)], {"E": 1}, lead=lead).simulate()
    assert run["I->J"][1:].to_numpy() == pytest.approx(np.diff(cases), abs=1)


def test_another_model_by_dates_with_gaps_gives_back_its_truth():
    stages = [Stage("2024-01-15"), Stage("2024-02-04", jumps=[Jump("S", "R", Prior(0.2, 0.3))])]
    staged = StagedModel(
        SEIR.having(latent=3),
        1e5,
        stages,
        {"I": Prior(20, 50)},
        shared=["infectious"],
        lead=2.5,
        arrivals=Migration(5, {"E": 1}, Prior(1, 2)),
        first_date="2024-01-01",
    )
    truth = {"initial I": 40, "transmission[1]": 0.7, "infectious[all]": 4, "S->R[2]": 0.35}
    truth |= {"transmission[2]": 0.3, "arrivals": 1.7}
    run = staged.simulate(truth)
    data = pd.DataFrame({"E->I": run["E->I"], "I + R": run["I"] + run["R"]}).drop(run.index[5:9])
    data.iloc[::3, 1] = np.nan
    problem = StagedProblem(staged, data, {"E->I": 0.001 * data["E->I"], "I + R": 1})
    estimate = problem.maximise(starts=2)
    assert estimate.converged
    assert estimate.step_error < 0.1
    assert estimate.values.to_dict() == pytest.approx(truth, rel=1e-3)
    fitted = problem.fitted(estimate.values)
    assert len(fitted) == data.count().sum()
    assert np.allclose(fitted["fitted"], fitted["observed"], rtol=1e-3)
    assert problem.maximise(max_iterations=1).message.startswith("Not converged")
    assert problem.log_density({"S->R[2]": 1.01}) == -np.inf


def test_time_steps_that_are_too_long_are_named():
    staged = StagedModel(SIR, 1e6, [Stage(8, {"transmission": Prior(2, 0.1)})], {"I": 1}, steps_per_day=1)
    estimate = StagedProblem(staged, staged.simulate()[["I"]], {"I": 10}).maximise()
    assert "raise steps_per_day" in estimate.message


def test_the_posterior_has_exact_derivatives():
    staged = two_stages(lead=Prior(5, 3, upper=9))
    problem = StagedProblem(staged, 1.3 * staged.simulate()[["J", "J->D"]], {"J": 10, "J->D": 1})
    assert taylor_test(problem.objective, np.array([2.0, 6.0]), np.array([0.3, -0.5])).hessian_order > 2.8


@pytest.mark.parametrize("opened", [False, True])
def test_the_control_is_the_minimum_that_solve_ivp_finds(opened):
    staged = two_stages(steps_per_day=4)
    names = list(SEIJR.compartments)
    travel = {
        "arrivals": Migration(40, named(ARRIVING, names)),
        "departures": Migration(90, named(LEAVING, names)),
    }
    state = staged.simulate()[names].loc[25]
    migration = opened * (40 * ARRIVING - 90 * LEAVING)

    def cost(p):
        coefficients = [*SECOND[:6], p, SECOND[7]]
        growth = [
            seijr(0, y, coefficients, migration)[2]
            for y in solved(state, 0, range(1, 21), coefficients, migration)
        ]
        return np.sum(np.maximum(growth, 0) ** 2) / 2 + 500 * (1 - p) ** 2 / 2

    control = Control(staged, "protected_factor", 20, 500, **travel if opened else {})
    measure = control.solve()
    expected = minimize_scalar(cost, bounds=(0, 1))
    assert measure.converged
    assert measure.iterations < 10
    assert 0.05 < measure.value < 0.95
    assert [measure.value, measure.cost] == pytest.approx([expected.x, expected.fun], rel=1e-3)
    assert (
        taylor_test(
            partial(control.objective, given=control.given()), np.array([0.8]), np.array([0.1])
        ).hessian_order
        > 2.8
    )


def test_the_printed_cost_is_strictest_and_the_measure_eases_as_more_people_follow_it():
    strictest = Control(two_stages(), "protected_factor", 20, 500, cheapest=0).solve()
    assert strictest.value == 0
    assert strictest.control_time == 1
    assert np.isnan(Control(two_stages(), "protected_factor", 10, 1e9).solve().control_time)
    table = Control(two_stages(), "protected_factor", 20, 500).spread(
        pd.DataFrame({"S1->S2[2]": [0.6, 0.7, 0.8]})
    )
    assert table["converged"].all()
    assert np.all(np.diff(table["value"]) > 0)


@pytest.mark.parametrize("weight", [1e-2, 1, 30])
def test_a_light_weight_does_not_stall_at_the_foot_of_the_growth(weight):
    measure = Control(two_stages(), "protected_factor", 20, weight).solve()
    assert measure.converged
    assert measure.iterations < 20


def sir(stages=None, initial=None, **options):
    return StagedModel(SIR, 1000, [Stage(5)] if stages is None else stages, initial or {"I": 1}, **options)


def fit(columns, index=(1, 2), noise=None):
    return StagedProblem(sir(), pd.DataFrame(columns, index), noise or dict.fromkeys(columns, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior(1, 0), "sd must be"),
        (lambda: Prior(-1, 1), "lower ≤ mean"),
        (lambda: sir([]), "one or more"),
        (lambda: sir([Stage(5), Stage(5)]), "in order"),
        (lambda: sir([Stage("2024-01-05")]), "first_date"),
        (lambda: sir([Stage("5/1/2024")], first_date="2024-01-01"), "is not a date"),
        (lambda: sir([Stage(5, {"transmision": 1})]), "stage 1: .* Did you mean 'transmission'"),
        (lambda: sir([Stage(5, jumps=[Jump("S", "R", 1.5)])]), "from 0 to 1"),
        (lambda: sir([Stage(2), Stage(5, {"infectious": 3})], shared=["infectious"]), "stage 2: .* shared"),
        (lambda: sir(initial={"S": 5}), "with the rest in S"),
        (lambda: sir(initial={"I": 600, "R": 600}).simulate(), "S is negative"),
        (lambda: sir(lead=Prior(1, 1)), "upper bound"),
        (lambda: sir(arrivals=Migration(1, {"S": 0.5})), "arrivals: .* add up to 1"),
        (lambda: sir(departures=Migration([1, 2], ["S"])), "one number or 5"),
        (lambda: sir().simulate({"transmission": 1}), r"Did you mean 'transmission\[1\]'"),
        (lambda: fit({"cases": [1, 2]}), "column 'cases'"),
        (lambda: fit({"I": [1, "x"]}), "row 2, column 'I'"),
        (lambda: fit({"I": [1, 2]}, [1, 6]), "row 6 is not among"),
        (lambda: fit({"I": [1, 2]}, [1, 1]), "comes twice"),
        (lambda: fit({"I": [np.nan, np.nan]}), "all blank"),
        (lambda: fit({"I": [1, 2]}, noise={"R": 1}), "Give it for I"),
        (lambda: fit({"I": [1, 2]}, noise={"I": [1, 0]}), "above 0"),
        (lambda: fit({"I": [1, 2]}).maximise({"infectious[1]": 9}), "within the bounds"),
        (lambda: Control(sir(), "transmission", 5, 0), "weight"),
        (
            lambda: Control(sir(), "transmission", 5, 1, departures=Migration(9, {"R": 1})).solve(),
            "R is negative",
        ),
        (lambda: two_step_prior([5, 4, 3], 1e6), "cumulative"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
