"""Six real records of sensors, each with a case that gives only its physics.

    python demos/examples/field_records.py firn FOLDER

writes that record's case.toml, readings.csv and sensors.csv into the folder. The firn is downloaded. The
other five are short, cleaned excerpts that nobody publishes in this form, and are read from field/ in the
folder that LOWREG4DVAR_DATA names. docs/records.md says where they come from.
"""

import argparse
from pathlib import Path

from shared.field_records import CREDITS, write_case

from lowreg4dvar.inputs.public import MissingDataError

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("record", choices=CREDITS)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    if taken := [
        name for name in ("case.toml", "readings.csv", "sensors.csv") if (options.folder / name).exists()
    ]:
        parser.error(f"{options.folder} already holds {taken[0]}. Choose another folder.")
    try:
        print(f"Wrote {write_case(options.record, options.folder)}. Data: {CREDITS[options.record]}.")
    except MissingDataError as error:
        parser.exit(2, f"{error}\n")
