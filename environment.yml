# After creating it, run in this folder:  pip install .
name: lowreg4dvar
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpi4py
  - mpich
  - arviz>=1.0
  - emcee>=3.1.6
  - pip
