"""The six real records of sensors: their credits, and their cases, which give only the physics.

The firn is downloaded. The other five are short, cleaned excerpts that nobody publishes in this form, and are
read from field/ in the folder that LOWREG4DVAR_DATA names. docs/records.md says where they come from.
"""

import os
import shutil
from pathlib import Path

import pandas as pd

from lowreg4dvar.inputs.public import MissingDataError
from shared import borehole_record

CREDITS = {
    "streambed": "the MOLONARI project",
    "permafrost": "the GIPL model's sample site",
    "firn": "Kronenberg et al., through glenglat (CC BY 4.0)",
    "aquifer": "Schad (1997), through welltestpy",
    "air": "EEA AirBase, through R's spacetime",
    "farm": "Gasch et al. (2015), through R's GSIF",
}
CASES = Path(__file__).resolve().parents[1] / "records"
EVERY = 16  # of the firn's half-hourly profiles, which leaves one in 8 hours


def write_case(record: str, folder: Path) -> Path:
    """Write a record's case and its two tables into a folder, and return the case's path.

    A sensor's ``role`` is ``edge`` if it drives the model, ``score`` if the study leaves it out, or ``fit``.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if record == "firn":
        _write_firn(folder)
    else:
        source = Path(os.environ.get("LOWREG4DVAR_DATA", "$LOWREG4DVAR_DATA"), "field", record)
        if not source.is_dir():
            raise MissingDataError(f"{source}: not found. docs/records.md says what it must hold.")
        for name in ("readings.csv", "sensors.csv"):
            shutil.copyfile(source / name, folder / name)
    return shutil.copyfile(CASES / f"{record}.toml", folder / "case.toml")


def _write_firn(folder: Path) -> None:
    profiles = borehole_record.read_record()[::EVERY]
    depths = profiles.columns
    roles = ["edge", *["score"] * (len(depths) - 2), "edge"]
    sensors = pd.DataFrame({"sensor": depths.map(borehole_record.name), "x": depths, "role": roles})
    sensors.to_csv(folder / "sensors.csv", index=False)
    profiles.rename(columns=borehole_record.name).to_csv(folder / "readings.csv")
