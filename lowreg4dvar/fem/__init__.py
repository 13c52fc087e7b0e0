"""The finite element layer: everything that imports DOLFINx or PETSc.

It discretises the parabolic equation and presents it to the general algorithms of ``lowreg4dvar.assim``.
Start at ``assimilate.py`` and ``model.py``. The package ``lowreg4dvar`` exports the public names.
"""

from . import runtime

runtime.start()
