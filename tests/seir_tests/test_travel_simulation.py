"""Mobility tables, and networks run forward."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import seir
from seir import InputError, travel

PEOPLE = {"A": 2e5, "B": 1e5, "C": 5e4}
TRIPS = np.array([[0, 900, 100], [2000, 0, 0], [500, 300, 0]])
MOBILITY = travel.Mobility(tuple(PEOPLE), usual=TRIPS)
NETWORK = travel.Network(seir.SEIUR, PEOPLE, MOBILITY, moving=["S", "E", "Iu", "R"], travel_factor=1.5)
SEEDS, START = {"A": {"E": 300, "Iu": 200}}, "2024-01-01"
TABLE = "origin,destination,day,travellers\nA,B,2024-01-01,10\nB,A,2024-01-01,4\nA,B,2024-01-02,7\n"


@pytest.mark.parametrize("scheme", ["rk4", "euler"])
@pytest.mark.parametrize("model", [seir.SIR, seir.SEIUR, seir.SEIR.having(observed="I")])
def test_with_no_travel_each_region_is_the_isolated_model(model, scheme):
    closed = travel.Network(model, PEOPLE, MOBILITY.otherwise(0), moving=model.compartments, scheme=scheme)
    sick, rates = model.infected[0], np.linspace(1.2, 0.8, 20)
    by_day = pd.DataFrame(dict.fromkeys(PEOPLE, rates), pd.date_range(START, periods=20))
    run = travel.simulate(closed, {"A": {sick: 50}, "C": {sick: 5}}, START, 20, transmission=by_day)
    for region, count in {"A": 50, "B": 0, "C": 5}.items():
        initial = {"S": PEOPLE[region] - count, sick: count}
        alone = seir.simulate(model, initial, 20, scheme=scheme, transmission=rates)
        np.testing.assert_allclose(run.observed[region], alone[model.observed], rtol=1e-12)
        for name in model.compartments:
            np.testing.assert_allclose(run[name][region], alone[name], rtol=1e-12)


def test_it_solves_equation_11():
    beta, mu, alpha, latent, infectious = np.array([1.0, 1.4, 0.9]), 0.6, 0.51, 3.5, 3.5

    def rates(t, y):
        s, e, reported, unreported, _ = y = y.reshape(5, 3)
        new = beta * s * (reported + mu * unreported) / y.sum(axis=0)
        onsets, ends = e / latent, y[2:4] / infectious
        local = [-new, new - onsets, alpha * onsets - ends[0], (1 - alpha) * onsets - ends[1], ends.sum(0)]
        shares = 1.5 * y / (y.sum(axis=0) - reported) * np.array([[1], [1], [0], [1], [1]])
        return (local + shares @ TRIPS.T - shares * TRIPS.sum(axis=0)).ravel()

    exact = solve_ivp(rates, (0, 20), NETWORK.states(SEEDS).T.ravel(), rtol=1e-9, atol=1e-9).y[:, -1]

    def error(steps):
        """With every rate divided by ``steps``, that many days stand for one."""
        slow = {"latent": latent * steps, "infectious": infectious * steps, "travel_factor": 1.5 / steps}
        slow["transmission"] = dict(zip(PEOPLE, beta / steps, strict=True))
        run = travel.simulate(NETWORK, SEEDS, START, 20 * steps, **slow)
        return np.abs(run.values[-1, :, 0, :5].T.ravel() / exact - 1).max()

    assert error(1) < 0.01
    assert error(8) < error(1) / 6


def test_people_are_conserved_and_populations_follow_each_days_matrix():
    mobility = travel.Mobility(("C", "A"), {"2024-01-02": [[0, 600], [100, 0]]}).otherwise(0)
    people = travel.simulate(replace(NETWORK, mobility=mobility), SEEDS, START, 3).populations
    np.testing.assert_allclose(
        people - pd.Series(PEOPLE), [[0, 0, 0], [-750, 0, 750], [-750, 0, 750]], atol=1e-6
    )
    steady = travel.simulate(replace(NETWORK, mobility=MOBILITY.balanced()), SEEDS, START, 30).populations
    np.testing.assert_allclose(steady.iloc[-1], list(PEOPLE.values()), rtol=1e-12)


def test_only_the_moving_compartments_travel():
    run = travel.simulate(replace(NETWORK, moving="S"), SEEDS, START, 10)
    assert not run.observed[["B", "C"]].any(axis=None)
    assert run["S"]["C"].iloc[-1] > PEOPLE["C"]


def test_an_ensemble_moves_whole_people_about_the_deterministic_run():
    runs = travel.simulate(NETWORK, SEEDS, START, 8, members=500, seed=3)
    assert (runs.populations.sum(axis=1) == sum(PEOPLE.values())).all()
    assert (runs.values % 1 == 0).all()
    assert runs.values.min() >= 0
    last, mean = runs["E"].xs("2024-01-08", level="date"), travel.simulate(NETWORK, SEEDS, START, 8)["E"]
    assert (abs(last.mean() - mean.iloc[-1]) < 4 * last.sem()).all()
    np.testing.assert_array_equal(
        runs.values, travel.simulate(NETWORK, SEEDS, START, 8, members=500, seed=3).values
    )


@pytest.mark.parametrize("seed", [None, 0])
def test_a_region_that_empties_is_named_and_loses_nobody(seed):
    drain = travel.Mobility(("A", "C"), usual=[[0, 2e4], [0, 0]])
    run = travel.simulate(replace(NETWORK, mobility=drain), SEEDS, START, 12, seed=seed)
    np.testing.assert_allclose(run.populations.sum(axis=1), sum(PEOPLE.values()), rtol=1e-12)
    assert run.values.min() >= 0
    assert run.populations["C"].iloc[-1] < 1e-3
    assert "C (86%)" in run.notes[0]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: replace(NETWORK, moving=["Iuu"]), "Did you mean 'Iu'"),
        (lambda: replace(NETWORK, populations={"A": 1, "B": 1}), "the mobility: 'C' is no region"),
        (lambda: travel.Mobility(("A", "B"), usual=np.ones((2, 2))), "to itself"),
        (lambda: travel.Mobility(("A", "B"), usual=TRIPS), "shape"),
        (lambda: travel.simulate(NETWORK, {"C": {"E": 1e6}}, START, 3), "within its population"),
        (lambda: travel.simulate(NETWORK, SEEDS, "1/2/2024", 3), "start: .* is not a date"),
        (lambda: travel.simulate(NETWORK, SEEDS, START, 3, latent={"B": -1}), "latent: must be"),
        (lambda: travel.simulate(NETWORK, SEEDS, START, 3, latent=[2, 3, 4]), "mapping by region"),
        (lambda: travel.Mobility(tuple(PEOPLE), {START: TRIPS}).on("2024-01-05"), "2024-01-05.*otherwise"),
    ],
)
def test_bad_networks_and_runs_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def read(tmp_path, text, *regions, **options):
    (tmp_path / "trips.csv").write_text(text)
    return travel.read_mobility(tmp_path / "trips.csv", *regions, **options)


def test_a_table_is_read_with_dates_with_numbered_days_or_with_none(tmp_path):
    dated = read(tmp_path, TABLE + "B,B,2024-01-02,99\n")
    numbered = read(tmp_path, TABLE.replace("2024-01-0", "").replace(",", ";"), day_one=START)
    for mobility in (dated, numbered):
        assert mobility.on(START).toarray().tolist() == [[0, 4], [10, 0]]
        assert mobility.otherwise(2).on("2030-01-01").toarray().tolist() == [[0, 4], [17, 0]]
    assert "1 rows stay within a region" in dated.notes[0]
    always = read(tmp_path, "Origin,Destination,Travellers\nA,B,3\n", ["B", "A"], day_column=None)
    assert always.on(START).toarray().tolist() == [[0, 3], [0, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "A,Bb,2024-01-03,1\n", "row 5, column 'destination'.*not a known region"),
        (TABLE + ",B,2024-01-03,1\n", "row 5, column 'origin'"),
        (TABLE + "A,B,2024-01-03,-1\n", "row 5, column 'travellers'"),
        (TABLE + "A,B,2024-01-03,\n", "row 5, column 'travellers'"),
        (TABLE + "A,B,2024-01-03,1.500\n", "row 5.*thousands"),
        (TABLE + "A,B,2024-01-02,1\n", "row 5.*twice"),
        (TABLE + "A,B,3 Jan,1\n", "row 5.*date_format"),
        (TABLE.replace("2024-01-0", ""), "day_one"),
        (TABLE.replace("travellers", "travelers"), "Did you mean 'travelers'"),
    ],
)
def test_a_bad_table_is_refused_by_row(tmp_path, text, message):
    with pytest.raises(InputError, match=f"trips.csv.*{message}"):
        read(tmp_path, text, PEOPLE)


def test_a_table_as_people_have_it(tmp_path):
    text = "origin;destination;day;travellers\nCANAR;b;02/01/2024;1\nCañar;B;02/01/2024;2,5\n"
    for regions in (["Cañar", "B"], None):
        for repeats, people in {"all": 3.5, "last": 2.5}.items():
            mobility = read(tmp_path, text, regions, date_order="dmy", repeats=repeats)
            assert mobility.on("2024-01-02").toarray().tolist() == [[0, 0], [people, 0]]
    for day in ("20240102", "2024-01-02T23:30-05:00"):
        mobility = read(tmp_path, f"origin,destination,day,travellers\nA,B,{day},3\n")
        assert list(mobility.by_day) == [pd.Timestamp("2024-01-02")]


def test_a_model_with_rates_that_are_off_runs_as_it_does_alone():
    closed = travel.Mobility(("A",), usual=np.zeros((1, 1)))
    network = travel.Network(seir.SEVERITY, {"A": 1e5}, closed, moving=["S"])
    run = travel.simulate(network, {"A": {"E": 50}}, START, 5, vaccination=0.01)
    alone = seir.simulate(seir.SEVERITY, {"S": 1e5 - 50, "E": 50}, 5, vaccination=0.01)
    np.testing.assert_allclose(run["V"]["A"], alone["V"])
