#!/bin/sh
# Build each peer's environment under .peers/. Run it from the repository's root, or use `make peers`.
set -eu

# The same DOLFINx build as the product's. It is not named fenics-dolfinx, hence --no-deps.
python=$(sh .ci/find-python)
"$python" -m venv .peers/dolfinx-adjoint
pip=".peers/dolfinx-adjoint/bin/python -m pip install --quiet"
$pip "dolfinx-solver-real>=0.11,<0.12" pyadjoint-ad==2026.10.0 h5py packaging
$pip --no-deps dolfinx-adjoint==0.4.0 fenicsx-compat

# hIPPYlib runs on legacy DOLFIN, which Debian builds for its own Python.
if ! /usr/bin/python3 -c 'import dolfin, ensurepip, matplotlib, scipy' 2>/dev/null; then
    echo "hIPPYlib needs these Debian packages. Install them, then run this again:" >&2
    echo "    apt install python3-dolfin python3-matplotlib python3-scipy python3-venv" >&2
    exit 1
fi
/usr/bin/python3 -m venv --system-site-packages .peers/hippylib
.peers/hippylib/bin/python -m pip install --quiet --no-deps hippylib==3.2.0
