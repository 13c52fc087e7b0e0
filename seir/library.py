"""The models that ship. Periods are in days, and their ranges are those of Li et al. (2020) for COVID-19.

Each is an ordinary ``Model``, so these declarations also show how to write one's own.
"""

import math

from lowreg4dvar.inputs.errors import InputError, require_above

from .model import Model, Parameter

_PERIOD = Parameter(2, 5)
_ANY_TRANSMISSION = Parameter(0.01, 4, value=0.4, sd=0.3, drift=0.2)

SIR = Model(
    compartments=["S", "I", "R"],
    infected=["I"],
    flows={"S->I": "transmission * S * I / N", "I->R": "I / infectious"},
    parameters={"transmission": _ANY_TRANSMISSION, "infectious": _PERIOD},
    observed="S->I",
)
"""Susceptible, infectious, recovered; with ``transmission`` and ``infectious``. Infections are observed."""

SEIR = Model(
    compartments=["S", "E", "I", "R"],
    infected=["E", "I"],
    flows={"S->E": "transmission * S * I / N", "E->I": "E / latent", "I->R": "I / infectious"},
    parameters={"transmission": _ANY_TRANSMISSION, "latent": _PERIOD, "infectious": _PERIOD},
    observed="E->I",
)
"""The default: ``SIR`` with the exposed, who stay so for ``latent`` days. Onsets are observed."""

SEIUR = Model(
    compartments=["S", "E", "Ir", "Iu", "R"],
    infected=["E", "Ir", "Iu"],
    flows={
        "S->E": "transmission * S * (Ir + unreported_factor * Iu) / N",
        "E->Ir": "reported * E / latent",
        "E->Iu": "(1 - reported) * E / latent",
        "Ir->R": "Ir / infectious",
        "Iu->R": "Iu / infectious",
    },
    parameters={
        "transmission": Parameter(0.8, 1.5, drift=0.1),
        "unreported_factor": Parameter(0.2, 1, drift=0.2),
        "reported": Parameter(0.02, 1),
        "latent": _PERIOD,
        "infectious": _PERIOD,
    },
    observed="E->Ir",
)
"""The thesis's model (5.1), with reported and unreported infections. Its β, μ, α, ζ and δ are, in this
order, the parameters below.
"""

SEVERITY = Model(
    compartments=["S", "V", "E", "Ia", "Im", "Is", "Ic", "R", "D"],
    infected=["E", "Ia", "Im", "Is", "Ic"],
    flows={
        "S->E": "transmission * S * (asymptomatic_factor * Ia + Im + severe_factor * Is "
        "+ critical_factor * Ic) / N",
        "S->V": "vaccination * S",
        "E->Ia": "(1 - symptomatic) * E / latent",
        "E->Im": "symptomatic * E / latent",
        "Im->Is": "admission * Im",
        "Is->Ic": "intensive_care * Is",
        "Ic->D": "death * Ic",
        "Ia->R": "Ia / infectious",
        "Im->R": "Im / infectious",
        "Is->R": "Is / severe_stay",
        "Ic->R": "Ic / critical_stay",
    },
    parameters={
        "transmission": Parameter(0.001, 4, value=0.2, sd=0.3, drift=0.2),
        **dict.fromkeys(["vaccination", "admission", "death"], Parameter(0, 0)),
        "asymptomatic_factor": 0.58,
        "severe_factor": 0.1,
        "critical_factor": 0.01,
        "symptomatic": 0.83,
        "intensive_care": 0.4,
        "latent": 5.1,
        "infectious": 14,
        "severe_stay": 12,
        "critical_stay": 9,
    },
    observed="E->Im",
)
"""Zubelli, Loria and Albani (2024), (1) to (10) with Table 2: the vaccinated, and asymptomatic, mild, severe
and critical infections. Their ν, α_S and δ_D are ``vaccination``, ``admission`` and ``death``, which are
off until values are given; ``severity_rates`` takes the last two from data.
"""

_MOST_STAGES = 25  # of infection, which give a generation time whose sd is a fifth of its mean
_LONG_TAILED = 0.95  # the sd over the mean, from which on the latent period would be too short to step


def generation_model(mean: float, sd: float) -> Model:
    """Return an SEIR model whose generation time has this mean and standard deviation, in days.

    The narrower the distribution, the more equal stages ``E1``, ``E2``, … the latent period has, so that it
    is close to a gamma distribution. Onsets, the flow into ``I``, are observed. An sd of about the mean or
    more leaves no room for a latent period: infections are then observed, and a stage ``J`` follows ``I``.

    Args:
        mean: the mean number of days from an infection to those that it causes.
        sd: the standard deviation of those days, which must be at least a fifth of the mean.

    Examples:
        >>> generation_model(4.7, 2.9).compartments
        ('S', 'E1', 'E2', 'I', 'R')
    """
    require_above("the generation time", mean)
    require_above("the generation time's sd", sd)
    if sd >= _LONG_TAILED * mean:
        return _long_tailed(mean, sd)
    stages = max(math.ceil((mean / sd) ** 2 - 1e-9), 2)
    if stages > _MOST_STAGES:
        raise InputError(
            f"a generation time of {mean:g} ± {sd:g} days is narrower than compartments can make it. Give "
            f"an sd of {math.ceil(20 * mean) / 100:g} or more, which changes Rt little."
        )
    infectious = (mean + math.sqrt(max((stages - 1) * (stages * sd**2 - mean**2), 0))) / stages
    exposed = ["E"] if stages == 2 else [f"E{number}" for number in range(1, stages)]
    flows = {f"S->{exposed[0]}": "transmission * S * I / N"}
    for source, target in zip(exposed, [*exposed[1:], "I"], strict=True):
        flows[f"{source}->{target}"] = f"{len(exposed)} * {source} / latent"
    parameters: dict[str, Parameter | float] = {
        "transmission": _transmission(infectious),
        "latent": mean - infectious,
        "infectious": infectious,
    }
    compartments = ["S", *exposed, "I", "R"]
    flows["I->R"] = "I / infectious"
    return Model(compartments, compartments[1:-1], flows, parameters, f"{exposed[-1]}->I")


def _long_tailed(mean: float, sd: float) -> Model:
    """The Coxian distribution of two stages: half the mean, and for some infections a longer one too."""
    share = (mean / sd) ** 2 / 2
    longer = sd**2 / mean
    flows = {
        "S->I": f"transmission * S * ({1 - share!r} * I + {share * mean / 2 / longer!r} * J) / N",
        "I->J": "I / infectious",
        "J->R": "J / lingering",
    }
    parameters: dict[str, Parameter | float] = {
        "transmission": _transmission(mean / 2),
        "infectious": mean / 2,
        "lingering": longer,
    }
    return Model(["S", "I", "J", "R"], ["I", "J"], flows, parameters, "S->I")


def _transmission(infectious: float) -> Parameter:
    """Bounds and a background that stand for the same Rt as those of ``SEIR`` at its usual period."""
    scale = _PERIOD.background / infectious
    usual = _ANY_TRANSMISSION
    lower, upper, value, sd = (
        scale * own for own in (usual.lower, usual.upper, usual.background, usual.error)
    )
    return Parameter(lower, upper, value, sd, usual.drift)


MODELS = {"sir": SIR, "seir": SEIR, "seiur": SEIUR, "severity": SEVERITY}
