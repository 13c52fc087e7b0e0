"""The names that are promised, and that each says what it is."""

import ast
import inspect
from importlib import import_module

import pytest

PROMISED = {
    "lowreg4dvar": """
        Analysis Bounds Dirichlet Domain Flux InputError L2 LebesgueBall Matern ParabolicModel Posterior
        Readings Record Resources Robin TableFile TimeGrid Unknown assimilate cost_function grid_mesh
        load_field load_result parabolic_system public_file reactions read_mesh scatter_sensors
        synthetic_readings""",
    "lowreg4dvar.assim": """
        Covariance DiagonalCovariance Estimate FourDVar Linearisation ObservedModel OperatorCovariance
        ParameterFit System Unknown ensemble_filter fit_parameters forecast_differences four_d_var
        kalman_filter numpy_system sample_covariance three_d_var""",
    "lowreg4dvar.optim": """
        BFGS Box EmptySetError Evaluation Functional Iteration LowRank Newton NormBall Quadrature Result
        Space State Stop TaylorTest minimise taylor_test""",
}


@pytest.mark.parametrize("package", PROMISED)
def test_the_exported_names_are_the_promised_ones(package):
    assert sorted(import_module(package).__all__) == sorted(PROMISED[package].split())


@pytest.mark.parametrize("package", PROMISED)
def test_every_exported_name_and_its_methods_have_docstrings(package):
    bare = []
    for name in PROMISED[package].split():
        tree = ast.parse(inspect.getsource(thing := getattr(import_module(package), name)))
        own = tree if inspect.ismodule(thing) else tree.body[0]
        members = [] if inspect.isfunction(thing) else own.body
        public = [each for each in members if isinstance(each, ast.FunctionDef) and each.name[0] != "_"]
        bare += [(name, getattr(each, "name", "")) for each in [own, *public] if not ast.get_docstring(each)]
    assert not bare
