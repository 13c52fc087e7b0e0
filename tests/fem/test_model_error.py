"""Model error and the sensors' slow errors: the smoother, the statistics in time, and what "auto" chooses."""

import numpy as np
import pytest
from dense import DenseProblem
from featured import NUMBERS, Twin
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from stepwise import COMM

import lowreg4dvar as lr
from lowreg4dvar.assim import DiagonalCovariance, OperatorCovariance
from lowreg4dvar.optim import taylor_test

SQUARE = [[0, 0], [1, 1]]


def rauch_tung_striebel(step, model_error, covariance, observe, values, sigma):
    """The smoothed means and variances at each level. The first level has no readings."""
    means = [np.zeros(len(step))]
    covariances = [covariance]
    forecasts = []
    for row in values:
        mean = step @ means[-1]
        forecast = step @ covariances[-1] @ step.T + model_error
        gain = np.linalg.solve(
            observe @ forecast @ observe.T + sigma**2 * np.eye(len(row)), observe @ forecast
        ).T
        forecasts.append((mean, forecast))
        means.append(mean + gain @ (row - observe @ mean))
        covariances.append(forecast - gain @ observe @ forecast)
    for level, (mean, forecast) in reversed(list(enumerate(forecasts))):
        gain = np.linalg.solve(forecast, step @ covariances[level]).T
        means[level] = means[level] + gain @ (means[level + 1] - mean)
        covariances[level] = covariances[level] + gain @ (covariances[level + 1] - forecast) @ gain.T
    return np.array(means), np.array([each.diagonal() for each in covariances])


@pytest.mark.parallel
def test_the_smoother_is_that_of_rauch_tung_and_striebel():
    """The mesh is larger than the reduced model, so that this has to be refined."""
    steps = 30
    dense = DenseProblem(18, 0.02, 1.0, steps)
    model = lr.ParabolicModel(lr.grid_mesh(SQUARE, [18, 18]), diffusivity=0.02, times=lr.TimeGrid(1, steps))
    random = np.random.default_rng(0)
    points = random.uniform(0.1, 0.9, (5, 2))
    values = np.cumsum(random.normal(0, 0.1, (steps, 5)), axis=0)
    times = model.times.clock()
    readings = lr.Readings.from_arrays(points, times[1:], values, 0.02)
    analysis = lr.assimilate(model, readings, lr.Matern(0.6, 0.2), model_error=lr.ModelError(0.7, 0.3))

    step = np.linalg.solve(dense.mass + dense.dt * 0.02 * dense.laplace, dense.mass)
    model_error = dense.dt * np.linalg.inv(dense.matern(0.7, 0.3))
    background = np.linalg.inv(dense.matern(0.6, 0.2))
    means, variances = rauch_tung_striebel(step, model_error, background, dense.hats(points), values, 0.02)
    assert "for each site" in str(analysis.resources)
    assert_allclose(analysis.simulate(dense.nodes, times), means, atol=1e-6)
    some = slice(None, None, 40)
    assert_allclose(analysis.posterior.sd_at(dense.nodes[some], times), variances[:, some] ** 0.5, rtol=0.02)
    for level, field in (0, analysis.posterior.sd()), (10, analysis.posterior.sd(times[10])):
        hats = dense.hats(field.function_space.tabulate_dof_coordinates()[:, :2])
        assert_allclose(field.x.array, hats @ variances[level] ** 0.5, rtol=0.02, atol=1e-9)


def line(steps, end=1.0, **options):
    times = lr.TimeGrid(end, steps, grading=options.pop("grading", 1))
    return lr.ParabolicModel(lr.grid_mesh([0, 1], [24]), diffusivity=0.02, times=times, **options)


@pytest.mark.parametrize("correlation_time", [None, 0.2])
@pytest.mark.slow
def test_finer_steps_leave_the_statistics_alone(correlation_time):
    readings = lr.Readings.from_arrays([[0.3], [0.7]], [0.25, 0.5], [[0.2, -0.1], [0.4, 0.1]], 0.05)
    error = lr.ModelError(0.5, 0.3, correlation_time)
    found = []
    for model in line(100), line(400), line(300, grading=2):
        analysis = lr.assimilate(model, readings, lr.Matern(0.1, 0.3), model_error=error)
        found.append([analysis.cost, *analysis.posterior.sd_at([[0.5]], [0.5, 1.0]).ravel()])
    assert_allclose(found, [found[1]] * 3, rtol=0.02)


def test_a_step_s_sigma_is_the_rate_times_the_root_of_the_step():
    readings = lr.Readings.from_arrays([[0.3]], [0.25, 0.5], [[0.2], [0.4]], 0.05)
    by_rate, by_step, as_released = (
        lr.assimilate(line(16), readings, lr.L2(0.1), model_error=error).cost
        for error in (lr.ModelError(0.4, 0.3), lr.ModelError(sigma=0.1, length=0.3), lr.Matern(0.1, 0.3))
    )
    assert_allclose([by_step, as_released], by_rate, rtol=1e-10)


def test_a_forecast_s_bands_widen():
    readings = lr.Readings.from_arrays([[0.3]], [0.5, 1.0], [[0.2], [0.4]], 0.02)
    analysis = lr.assimilate(line(10), readings, lr.Matern(0.3, 0.3), model_error=lr.ModelError(0.5, 0.3))
    sd = analysis.forecast(2.0, 11)["sd"]
    assert sd.is_monotonic_increasing
    assert sd.iloc[-1] > 10 * sd.iloc[0]


def test_a_constant_offset_is_the_limit_of_a_slow_error():
    readings = Twin(["offsets"]).readings
    model = Twin([]).model
    constant = lr.assimilate(model, readings, lr.Matern(0.8, 0.5), offsets=0.05)
    slow = lr.assimilate(model, readings, lr.Matern(0.8, 0.5), sensor_error=lr.SensorError(0.05, 1e7))
    assert constant.iterations == 1
    assert_allclose(slow.fit["sensor_error"][:5], constant.parameters["estimate"], atol=1e-5)


@pytest.mark.parametrize("features", ["auto drift", "auto persistent correlated between graded"])
def test_auto_finds_the_dense_likelihood_s_maximum(features):
    twin = Twin(features.split())
    chosen = lr.assimilate(twin.model, twin.readings, **twin.arguments(), noise="auto").chosen

    def deviance(logarithms):
        return twin.stacked(dict(zip(chosen, np.exp(logarithms), strict=True))).deviance()

    found = np.log(list(chosen.values()))
    within = [(np.log(0.42), np.log(5.6)) if "length" in name else (-12, 3) for name in chosen]
    assert chosen.keys() <= NUMBERS.keys()
    assert deviance(found) - minimize(deviance, found, bounds=within, tol=1e-4).fun < 0.3


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.parallel), 1, 2])
@pytest.mark.slow
def test_auto_recovers_the_errors_of_a_synthetic_twin(seed):
    model = line(400, end=8.0)
    [truth] = lr.sample_prior(model, lr.Matern(1.0, 0.3), seed=seed)
    errors = {"model_error": lr.ModelError(0.6, 0.25), "sensor_error": lr.SensorError(0.1, 1.5)}
    points = np.linspace(0.06, 0.94, 12)[:, None]
    exact = lr.synthetic_readings(model, truth, points, model.times.clock(), sigma=0.03, seed=seed, **errors)
    readings = lr.Readings.from_table(exact.to_frame().assign(sigma=1.0))
    analysis = lr.assimilate(
        model,
        readings,
        lr.Matern("auto", 0.3),
        model_error=lr.ModelError("auto", "auto"),
        sensor_error=lr.SensorError("auto", "auto"),
        noise="auto",
    )
    true = {"model_error.rate": 0.6, "model_error.length": 0.25, "noise": 0.03, "sensor_error.sigma": 0.1}
    for name, value in true.items():
        row = analysis.hyperparameters.loc[name]
        standard_error = np.log(row["upper"] / row["estimate"]) / 1.96
        assert standard_error < 0.3, name
        assert abs(np.log(row["estimate"] / value)) < 3 * standard_error + 0.017, name  # it has two digits


@pytest.mark.parallel
@pytest.mark.parametrize("parameter", [0.01, lr.Unknown(0.01, factor=2)], ids=["known", "unknown"])
def test_the_joint_cost_passes_the_taylor_test(parameter):
    """The flow is fast enough for upwinding."""
    model = lr.ParabolicModel(
        lr.grid_mesh(SQUARE, [5, 5]),
        diffusivity="k",
        velocity=[0.8, "x"],
        reaction="state^3",
        scheme="sdirk2",
        parameters={"k": parameter},
        times=lr.TimeGrid(0.6, 5, grading=2),
    )
    errors = {"model_error": lr.ModelError(0.3, 0.5, 0.2), "sensor_error": lr.SensorError(0.05, 0.3)}
    readings = Twin(["between"]).readings
    cost = lr.cost_function(model, readings, lr.Matern(0.5, 0.5), offsets=0.1, correlation_time=0.1, **errors)
    point, direction = cost.covariance.colour(
        np.random.default_rng(COMM.rank).normal(size=(2, cost.mean.size))
    )
    known = not isinstance(parameter, lr.Unknown)
    orders = taylor_test(cost, point, direction, space=cost.space, hessian=known)
    assert orders.gradient_order > 1.9
    assert not known or orders.hessian_order > 2.8


class Exponential:
    """A user's covariance with a hyperparameter, on one rank."""

    def __init__(self, x, reach):
        self.x = x
        self.hyperparameters = {"reach": reach}
        self.matrix = np.exp(-abs(x[:, None] - x) / reach)

    def having(self, reach):
        return Exponential(self.x, reach)

    def apply(self, derivative):
        return derivative @ self.matrix

    def solve(self, vector):
        return np.linalg.solve(self.matrix, vector.T).T

    def colour(self, noise):
        return noise @ np.linalg.cholesky(self.matrix).T


@pytest.mark.parametrize("boundary", [lr.Flux(0), lr.Dirichlet()], ids=["free", "pinned"])
def test_a_covariance_of_the_user_s_own(boundary):
    model = line(8, boundary=boundary)
    x = model.project(0).function_space.tabulate_dof_coordinates()[:, 0]
    own = Exponential(x, 0.3)
    points = x[[5, 12, 20], None]
    values = np.array([0.3, -0.2, 0.5])
    readings = lr.Readings.from_arrays(points, [0.0], [values], 0.1)
    seen = own.matrix[[5, 12, 20]]
    expected = np.linalg.solve(seen[:, [5, 12, 20]] + 0.01 * np.eye(3), values) @ seen
    inner = (x > 0) & (x < 1)
    for given in own, OperatorCovariance(own.apply, own.solve, own.colour):
        assert_allclose(
            lr.assimilate(model, readings, given).initial_state.x.array[inner], expected[inner], atol=1e-6
        )
    held = lr.assimilate(model, readings, own, constraint=[lr.Bounds(lower=-0.05), lr.LebesgueBall(3, 0.01)])
    assert held.converged
    assert held.multiplier > 0
    assert held.at_bounds > 0


def test_auto_chooses_the_hyperparameters_of_the_user_s_covariance():
    model = line(200, end=4.0, boundary=lr.Flux(0))
    x = model.project(0).function_space.tabulate_dof_coordinates()[:, 0]
    true = lr.ModelError(0.5, covariance=Exponential(x, 0.4))
    readings = lr.synthetic_readings(
        model, 0, x[::2, None], model.times.clock(), sigma=0.02, model_error=true
    )
    guess = lr.ModelError("auto", covariance=Exponential(x, 0.05), auto=["reach"])
    chosen = lr.assimilate(model, readings, DiagonalCovariance(0.01), model_error=guess).chosen
    assert chosen == pytest.approx({"model_error.rate": 0.5, "model_error.reach": 0.4}, rel=0.2)


def test_draws_from_a_prior_have_its_mean_and_its_sd():
    model = line(1, boundary=lr.Flux(0))
    draws = np.array([each.x.array for each in lr.sample_prior(model, lr.Matern(2.0, 0.3, mean=5), 800)])
    assert abs(draws.mean() - 5) < 0.15
    assert draws.std(axis=0).mean() == pytest.approx(2.0, rel=0.1)


def test_a_good_reading_after_an_outlier_keeps_its_weight():
    twin = Twin(["huber", "correlated"], model_error=False)
    options = twin.arguments() | {"correlation_time": 1.0, "huber": 3}
    smooth = twin.stacked(correlation_time=1.0)
    values = np.linalg.cholesky(smooth.noise) @ np.random.default_rng(0).normal(size=len(twin.values))
    values[11] += 1.0
    readings = lr.Readings.from_arrays(smooth.points, twin.times, values.reshape(-1, 5), smooth.sigma)
    weights = lr.assimilate(twin.model, readings, **options).fit["weight"]
    assert weights[11] < 0.1
    assert (weights.drop(11) == 1).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.ModelError(), "either a rate, or a sigma"),
        (lambda: lr.ModelError(0.1, sigma=0.1), "either a rate, or a sigma"),
        (lambda: lr.ModelError(-1), "the model error's rate"),
        (lambda: lr.SensorError(0.1, 0), "the sensor error's correlation_time"),
        (lambda: lr.sample_prior(line(1), lr.L2("auto")), "only assimilate can choose the sigma"),
        (lambda: lr.assimilate(line(10), Twin([]).readings, 0.3), "Give L2"),
        (
            lambda: lr.assimilate(Twin([]).model, Twin([]).readings, lr.L2(1), model_error=0.1),
            "Give a ModelError",
        ),
        (
            lambda: lr.assimilate(Twin([]).model, Twin([]).readings, lr.L2(1), resume=np.zeros(49)),
            "a solver's state",
        ),
        (
            lambda: lr.assimilate(Twin([]).model, Twin([]).readings, DiagonalCovariance([1, 2])),
            "Check its size",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lr.InputError, match=message):
        call()
