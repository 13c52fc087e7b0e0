"""The schema of a case file: a class for each of its sections, with a field for each key.

The classes check types, and which keys go together. They read no file and need no DOLFINx. The manual's page
on the case file says what each key means, and a test keeps that page complete.
"""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_serializer,
    model_validator,
)

from ..assim import Unknown
from ..assim.stepwise.variational import SOLVER
from ..inputs.formula import ONE_EQUATION
from ..inputs.settings import Section
from ..inputs.table_file import Column, Missing, TableOptions
from ..optim import Newton
from .case_values import (
    THREE,
    TWO,
    BySensor,
    Coefficient,
    Hyperparameter,
    Lengths,
    Moment,
    Size,
    Word,
    as_list,
    one_of,
)
from .method_keys import MethodSection, check_method


class MeshSection(Section):
    """``[mesh]``: a mesh file, or a built-in interval, rectangle or box."""

    file: str | None = None
    facet_file: str | None = None
    tag_array: str | None = None
    interval: Annotated[list[float], TWO] | None = None
    rectangle: Annotated[list[Annotated[list[float], TWO]], TWO] | None = None
    box: Annotated[list[Annotated[list[float], THREE]], TWO] | None = None
    cells: list[PositiveInt] | None = None
    refine: int = Field(0, ge=0, le=8)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.interval, self.rectangle, self.box)) != 1:
            raise ValueError("give exactly one of file, interval, rectangle and box.")
        if (self.file is None) == (self.cells is None):
            raise ValueError("give cells with an interval, a rectangle or a box, and not with a file.")
        if self.file is None and (self.facet_file, self.tag_array) != (None, None):
            raise ValueError("give facet_file and tag_array only with a file.")
        return self


class ModelSection(Section):
    """``[model]``: the equation's coefficients and its finite elements."""

    diffusivity: Coefficient
    capacity: Coefficient = 1
    reaction: Coefficient = None
    source: Coefficient = 0
    velocity: Coefficient = None
    degree: int = Field(1, ge=1, le=2)
    control: Literal["nodal", "cellwise"] = "nodal"


class UnknownSection(Section):
    """An entry of ``[parameters]`` that is to be estimated, with its prior."""

    mean: Annotated[Coefficient, AfterValidator(lambda mean: float(mean) if isinstance(mean, int) else mean)]
    sigma: Annotated[Any, one_of("a number or 'auto'", int, float, str)] = None
    factor: Annotated[Any, one_of("a number or 'auto'", int, float, str)] = None
    lower: float | None = None
    upper: float | None = None
    covariance: Literal["l2", "matern"] | None = None
    length: Lengths = None
    correlation_time: Hyperparameter = None

    def unknown(self) -> Unknown:
        return Unknown(**self.model_dump(exclude_none=True))

    @model_validator(mode="after")
    def _is_a_prior(self) -> Self:
        self.unknown()
        return self


def _number_or_unknown(value: Any, as_table: Any) -> Any:
    if isinstance(value, dict):
        return as_table(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{value!r} is not a number, or a table such as {{ mean = 0.02, factor = 2 }}.")
    return value


class BoundarySection(Section):
    """``[[boundary]]``: a Dirichlet, flux or Robin condition on a part of the boundary."""

    where: Annotated[Any, one_of("a condition, a facet tag or a tag's name", int, str)] = None
    value: Coefficient = None
    flux: Coefficient = None
    transfer: Coefficient = None
    ambient: Coefficient = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.model_fields_set - {"where"} not in ({"value"}, {"flux"}, {"transfer", "ambient"}):
            raise ValueError("give either value, or flux, or both transfer and ambient (a Robin condition).")
        return self


class PointSourceSection(Section):
    """``[[point_source]]``: a well or another Dirac mass in the source."""

    at: Annotated[list[float], BeforeValidator(as_list), Field(min_length=1, max_length=3)]
    rate: Coefficient


class TimeSection(Section):
    """``[time]``: the window, its steps and the scheme."""

    start: Moment = 0
    end: Moment
    steps: PositiveInt
    scheme: Word = "backward-euler"
    grading: float = 1


class TableSection(TableOptions):
    """A file with options for reading it. Without any, it is written as its name alone."""

    file: str

    @model_serializer
    def _as_written(self) -> Any:
        return (
            {key: value for key, value in self if key in self.model_fields_set}
            if self.model_fields_set != {"file"}
            else self.file
        )


class CandidatesSection(TableOptions):
    """The table of positions that ``place`` chooses from. The flag ``--candidates`` may name its file."""

    file: str | None = None


def _file_or_table(value: Any) -> Any:
    if not isinstance(value, str | dict):
        raise ValueError(
            f"{value!r} is not a file's name, or a table such as {{ file = 'a.csv', header = 3 }}."
        )
    return value if isinstance(value, dict) else {"file": value} if value else None


def _all_or_some(value: Any) -> Any:
    if not (
        isinstance(value, bool)
        or (isinstance(value, list) and all(isinstance(name, int | str) for name in value))
    ):
        raise ValueError(f"{value!r} is not true, false or a list of sensors' names.")
    return value


class AverageSection(Section):
    """What a sensor's readings are the mean over."""

    segment: Annotated[list[Annotated[list[float], BeforeValidator(as_list)]], TWO] | None = None
    region: Annotated[Any, one_of("a condition, a formula, a cell tag or a tag's name", int, str)] = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give either segment, with its two ends, or region.")
        return self


class ObservationsSection(TableOptions):
    """``[observations]``: the table of readings, how to read it, and the readings' errors."""

    file: str
    sensors: Annotated[TableSection | None, BeforeValidator(_file_or_table)] = None
    time_column: Column = "time"
    time_format: str | None = None
    sigma: BySensor = None
    measure: Literal["counting", "lebesgue"] = "counting"
    correlation_time: PositiveFloat | None = None
    huber: PositiveFloat | None = None
    missing: Missing = Field(default_factory=list)
    withhold: list[Annotated[Any, one_of("a sensor's name", int, str)]] = Field(default_factory=list)
    crop: bool = False
    moving: Annotated[Any, AfterValidator(_all_or_some)] = False
    averages: dict[str, AverageSection] = Field(default_factory=dict)
    offsets: BySensor = None
    candidates: Annotated[CandidatesSection | None, BeforeValidator(_file_or_table)] = None


def _length_with_matern(section: Any) -> Any:
    if (section.covariance == "matern") == (section.length is None):
        raise ValueError("give length with covariance = 'matern', and only with that.")
    return section


class BackgroundSection(Section):
    """``[background]``: the prior of the initial state."""

    mean: Coefficient = 0
    covariance: Literal["l2", "matern", "known"] = "l2"
    sigma: Size = None
    length: Lengths = None
    profile: Coefficient = None

    _checked = model_validator(mode="after")(_length_with_matern)

    @model_validator(mode="after")
    def _sized_unless_known(self) -> Self:
        if self.covariance == "known" and (self.sigma, self.profile) != (None, None):
            raise ValueError("a known initial state has no sigma and no profile. Remove them.")
        if self.covariance != "known" and self.sigma is None:
            raise ValueError("the key 'background.sigma' is missing. Give a number, or 'auto'.")
        return self


class ModelErrorSection(Section):
    """``[model_error]``: the prior of the equation's own error."""

    covariance: Literal["l2", "matern"] = "l2"
    rate: Size = None
    sigma: Size = None
    length: Lengths = None
    profile: Coefficient = None
    correlation_time: Hyperparameter = None

    _checked = model_validator(mode="after")(_length_with_matern)

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.rate is None) == (self.sigma is None):
            raise ValueError("give either rate, for each square root of time, or sigma, for each step.")
        return self


class SensorErrorSection(Section):
    """``[sensor_error]``: the prior of each sensor's slow drift."""

    sigma: BySensor
    correlation_time: Hyperparameter


class ErrorScalesSection(Section):
    """``[error_scales]``: the factors that complete a chosen error model."""

    noise: PositiveFloat = 1
    parameters: float = Field(1, ge=0)
    bands: PositiveFloat = 1


class ConstraintSection(Section):
    """``[constraint]``: the L^β ball and the pointwise bounds on the initial state."""

    beta: float | None = Field(None, gt=1)
    bound: PositiveFloat | None = None
    penalty: PositiveFloat | None = None
    lower: Coefficient = None
    upper: Coefficient = None

    @field_validator("lower", "upper")
    @classmethod
    def _absent_if_unbounded(cls, side: Any, info: ValidationInfo) -> Any:
        """The summary repeats the case, and JSON has no infinity."""
        return None if side == float("-inf" if info.field_name == "lower" else "inf") else side

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.bound and self.penalty:
            raise ValueError("bound and penalty are alternatives. Give one of them.")
        if (self.beta is None) != ((self.bound or self.penalty) is None) or not self.model_fields_set:
            raise ValueError("give beta and bound together; or lower or upper, with or without those two.")
        return self


class SolverSection(Section):
    """``[solver]``: when Newton's method stops, and where it starts."""

    tolerance: PositiveFloat = Newton.tolerance
    max_iterations: int = Field(default=Newton.max_iterations, ge=0)
    first_guess: Coefficient = None

    def for_a_method(self) -> Newton:
        """Return the solver for a ``[method]``, whose defaults fill the keys that are not set."""
        return replace(SOLVER, **self.model_dump(exclude_unset=True, exclude={"first_guess"}))


class ResourcesSection(Section):
    """``[resources]``: the memory, the sparse solver and the use of ranks."""

    memory: PositiveFloat | None = None
    groups: PositiveInt | None = None
    solver: Word = "auto"
    petsc: dict[str, str | bool | int | float] = Field(default_factory=dict)


class UnitsSection(Section):
    """``output.units``: the labels of the report."""

    length: str = ""
    time: str = ""
    state: str = ""


class OutputSection(Section):
    """``[output]``: what the result folder holds."""

    probes: Annotated[TableSection | None, BeforeValidator(_file_or_table)] = None
    uncertainty: bool = False
    snapshots: int = Field(default=5, ge=0)
    forecast: Moment = None
    truth: Coefficient = None
    report: bool = True
    units: UnitsSection | None = None


class Case(Section):
    """A whole case file. Paths in it are relative to that file."""

    mesh: MeshSection
    model: ModelSection
    parameters: dict[
        str,
        Annotated[
            UnknownSection, WrapValidator(_number_or_unknown), PlainSerializer(lambda value: value, Any)
        ],
    ] = Field(default_factory=dict)
    boundary: list[BoundarySection] = Field(default_factory=list)
    point_source: list[PointSourceSection] = Field(default_factory=list)
    time: TimeSection
    observations: ObservationsSection
    background: BackgroundSection | None = None
    method: MethodSection | None = None
    model_error: ModelErrorSection | None = None
    sensor_error: SensorErrorSection | None = None
    error_scales: ErrorScalesSection | None = None
    constraint: ConstraintSection | None = None
    solver: SolverSection = SolverSection()
    resources: ResourcesSection = ResourcesSection()
    output: OutputSection = OutputSection()

    @field_validator("model", mode="before")
    @classmethod
    def _one_equation(cls, model: Any) -> Any:
        if isinstance(model, list):
            raise ValueError(f"is a list of tables. Write one, as [model]. {ONE_EQUATION}")
        return model

    @property
    def gathers_at_probes(self) -> bool:
        """Whether a filter has to know the probes while it runs, for their standard deviations."""
        return bool(self.method and self.output.uncertainty and self.output.probes)

    @model_validator(mode="after")
    def _has_bands_by_default(self) -> Self:
        """The default error model, or its pasted choice, comes with bands unless the case says otherwise."""
        wanted = (self.background is None or self.error_scales) and not self.method
        if wanted and "uncertainty" not in self.output.model_fields_set:
            return self.model_copy(update={"output": self.output.model_copy(update={"uncertainty": True})})
        return self

    @model_validator(mode="after")
    def _fits_the_method(self) -> Self:
        check_method(self)
        return self
