"""From a result on all ranks to its folder.

``requests.py`` checks what is to be written before the solve, and ``contents.py`` writes it afterwards. The
file formats and the safe replacement of a folder are in ``lowreg4dvar.outputs``, which knows no MPI.
"""
