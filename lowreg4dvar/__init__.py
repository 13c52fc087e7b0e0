"""Variational data assimilation for parabolic PDEs with rough initial states.

State the physics as a ``ParabolicModel``, load the sensors' table as ``Readings``, and pass both to
``assimilate``. It returns an ``Analysis``: the estimated state, with its fit, its uncertainty and its
forecasts. ``validate`` checks such an estimate against readings that it has not seen.

The names here are loaded on first use, so that ``lowreg4dvar.optim`` and ``seir`` need no DOLFINx.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _mpi_first

__version__ = "0.1.0"

_mpi_first.install()

if TYPE_CHECKING:
    from . import reactions as reactions
    from .assim.unknowns import Unknown as Unknown
    from .fem.assimilate import assimilate as assimilate
    from .fem.assimilate import cost_function as cost_function
    from .fem.inversion.constraints import Bounds as Bounds
    from .fem.inversion.constraints import LebesgueBall as LebesgueBall
    from .fem.inversion.constraints import LebesguePenalty as LebesguePenalty
    from .fem.inversion.priors import L2 as L2
    from .fem.inversion.priors import CustomPrior as CustomPrior
    from .fem.inversion.priors import ErrorScales as ErrorScales
    from .fem.inversion.priors import KnownState as KnownState
    from .fem.inversion.priors import Matern as Matern
    from .fem.inversion.priors import ModelError as ModelError
    from .fem.inversion.priors import SensorError as SensorError
    from .fem.meshes.domain import Domain as Domain
    from .fem.meshes.domain import grid_mesh as grid_mesh
    from .fem.meshes.files import read_mesh as read_mesh
    from .fem.model import ParabolicModel as ParabolicModel
    from .fem.resources import Resources as Resources
    from .fem.results.analysis import Analysis as Analysis
    from .fem.results.posterior import Posterior as Posterior
    from .fem.results.validation import Validation as Validation
    from .fem.spatial.boundary import Dirichlet as Dirichlet
    from .fem.spatial.boundary import Flux as Flux
    from .fem.spatial.boundary import Robin as Robin
    from .fem.spatial.point_sources import PointSource as PointSource
    from .fem.spatial.stored_field import load_field as load_field
    from .fem.stepwise.system import parabolic_system as parabolic_system
    from .fem.twin import sample_prior as sample_prior
    from .fem.twin import scatter_sensors as scatter_sensors
    from .fem.twin import synthetic_readings as synthetic_readings
    from .fem.validate import validate as validate
    from .inputs.errors import InputError as InputError
    from .inputs.footprints import LinearFunctional as LinearFunctional
    from .inputs.footprints import Region as Region
    from .inputs.footprints import Segment as Segment
    from .inputs.public import public_file as public_file
    from .inputs.readings import Interpolated as Interpolated
    from .inputs.readings import Readings as Readings
    from .inputs.readings import Record as Record
    from .inputs.table_file import TableFile as TableFile
    from .inputs.timegrid import TimeGrid as TimeGrid
    from .outputs.stored import load_result as load_result

_EXPORTS = {
    "assim.unknowns": ["Unknown"],
    "fem.results.analysis": ["Analysis"],
    "fem.assimilate": ["assimilate", "cost_function"],
    "fem.inversion.priors": [
        "ErrorScales",
        "KnownState",
        "L2",
        "Matern",
        "ModelError",
        "CustomPrior",
        "SensorError",
    ],
    "fem.spatial.boundary": ["Dirichlet", "Flux", "Robin"],
    "fem.inversion.constraints": ["Bounds", "LebesgueBall", "LebesguePenalty"],
    "fem.meshes.domain": ["Domain", "grid_mesh"],
    "fem.meshes.files": ["read_mesh"],
    "fem.model": ["ParabolicModel"],
    "fem.results.posterior": ["Posterior"],
    "fem.resources": ["Resources"],
    "fem.stepwise.system": ["parabolic_system"],
    "fem.spatial.point_sources": ["PointSource"],
    "fem.spatial.stored_field": ["load_field"],
    "fem.twin": ["sample_prior", "scatter_sensors", "synthetic_readings"],
    "fem.results.validation": ["Validation"],
    "fem.validate": ["validate"],
    "inputs.errors": ["InputError"],
    "inputs.footprints": ["LinearFunctional", "Region", "Segment"],
    "inputs.public": ["public_file"],
    "inputs.readings": ["Interpolated", "Readings", "Record"],
    "inputs.table_file": ["TableFile"],
    "inputs.timegrid": ["TimeGrid"],
    "outputs.stored": ["load_result"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = [*_HOMES, "reactions"]


def __getattr__(name: str) -> Any:
    if name == "reactions":
        return import_module(".reactions", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
