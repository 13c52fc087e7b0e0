"""``lowreg4dvar place``: where a case's next sensors should go.

It assimilates the case's readings, and then chooses greedily among candidate points by ``Posterior.place``. A
new sensor is taken to read at the present sensors' times, with their median sigma.
"""

from pathlib import Path

import pandas as pd

from ..fem.parallel import on_root
from ..fem.twin import scatter_sensors
from ..inputs.errors import located
from ..inputs.sensor_tables import AXES, read_sensors
from ..outputs.csv_text import csv_text
from ..outputs.single_file import SingleFile
from .build import CaseFile
from .case import CandidatesSection

# Points that are scattered through the mesh if the user names none. The command's help has this number too.
_CANDIDATES = 200


def place_sensors(
    path: Path,
    count: int,
    *,
    candidates: Path | None,
    criterion: str,
    out: Path | None,
    overwrite: bool = False,
) -> tuple[str, bool]:
    """Run ``lowreg4dvar place``. Return the table of new sensors as text, and whether the solve converged."""
    file = CaseFile(path)
    readings = file.readings()
    model = file.model()
    inputs = [*file.inputs(), candidates] if candidates else file.inputs()
    target = out and SingleFile(out, inputs=inputs, overwrite=overwrite, named=True)
    if target:
        on_root(model.mesh.comm, target.check)
    given = file.case.observations.candidates or CandidatesSection()
    candidates = candidates or (file.file(given.file) if given.file else None)
    if candidates:
        source = file.table(candidates, given, "observations.candidates")
        offered = read_sensors(source, file.notes).drop(columns="sigma")
    else:
        points = scatter_sensors(model, max(_CANDIDATES, count))
        offered = pd.DataFrame(points, [f"new{number + 1}" for number in range(len(points))])
    with located(path):
        analysis = file.assimilate(model, readings, file.background())
    if method := file.case.method:
        analysis.notes.append(
            f"These places serve all readings at once. {method.name} plays no part in them."
        )
    used = analysis.fit[analysis.fit["used"]]
    with located(candidates or "place"):
        table = analysis.posterior.place(
            offered,
            count,
            times=pd.Index(used["time"]).unique(),
            sigma=float(used["sigma"].median()),
            criterion=criterion,
            names=list(offered.index),
        ).reset_index()
    if target:
        file.notes += on_root(model.mesh.comm, lambda: target.write(b"".join(csv_text(table)))) or []
    remarks = [
        "Each row is given those above it: the information that it adds, in nats, and the variance of u, "
        "integrated over the mesh, that it removes."
    ]
    remarks += [f"Note: {note}" for note in file.notes + analysis.notes + analysis.posterior.notes]
    remarks += [f"Warning: {warning}" for warning in analysis.warnings]
    return "\n".join(
        [
            table.to_string(
                index=False,
                float_format="{:.4g}".format,
                formatters=dict.fromkeys(table.filter(AXES), "{:.10g}".format),
            ),
            *remarks,
        ]
    ), analysis.converged
