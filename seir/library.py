"""The models that ship. Periods are in days, and their ranges are those of Li et al. (2020) for COVID-19."""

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

MODELS = {"sir": SIR, "seir": SEIR, "seiur": SEIUR, "severity": SEVERITY}
