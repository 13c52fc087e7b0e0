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

SEIR = Model(
    compartments=["S", "E", "I", "R"],
    infected=["E", "I"],
    flows={"S->E": "transmission * S * I / N", "E->I": "E / latent", "I->R": "I / infectious"},
    parameters={"transmission": _ANY_TRANSMISSION, "latent": _PERIOD, "infectious": _PERIOD},
    observed="E->I",
)

#: The thesis's model (5.1), with reported and unreported infections. Its β, μ, α, ζ and δ are, in this
#: order, the parameters below.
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

MODELS = {"sir": SIR, "seir": SEIR, "seiur": SEIUR}
