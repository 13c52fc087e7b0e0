"""The options that several commands have."""

from pathlib import Path
from typing import Annotated

from typer import Option

from lowreg4dvar.inputs.errors import choose

from ..library import MODELS
from ..model import Model

Out = Annotated[Path, Option(metavar="DIR", help="The result folder.")]
ModelName = Annotated[str, Option(metavar="NAME", help=f"{', '.join(MODELS)} or a TOML file.")]
Lag = Annotated[int, Option(min=0, metavar="DAYS", help="From onset to report.")]
Seed = Annotated[int, Option(min=0, help="Of the random draws.")]


def chosen_model(name: str) -> Model:
    """Return the model that ``--model`` names: one that ships, or one from a TOML file."""
    if name.lower().endswith(".toml"):
        return Model.from_toml(name)
    return MODELS[choose("--model", name, MODELS)]
