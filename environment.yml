# The official DOLFINx. After creating and activating the environment, run in this folder:  pip install .
# Version 0.10 works as well, and so does openmpi in place of mpich.
name: lowreg4dvar
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpi4py
  - mpich
  - pip
