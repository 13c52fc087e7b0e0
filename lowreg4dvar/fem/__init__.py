"""All that imports DOLFINx or PETSc. The package ``lowreg4dvar`` exports its public names."""

from . import runtime

runtime.start()
