#!/usr/bin/env bash
# Install FEniCS and dolfin-adjoint for `aonn reference` and `aonn verify`. Safe to run again.
#
# FEniCS cannot be installed by pip, and Debian's build is tied to the system Python. So it gets
# a venv of its own, in a place where every installation of aonn looks for it.
set -euo pipefail

system_python=/usr/bin/python3
venv="${XDG_DATA_HOME:-$HOME/.local/share}/aonn/fenics"
packages=(python3-dolfin python3-gmsh python3-scipy python3-venv g++)

fail() {
    echo "install-fenics: $*" >&2
    exit 1
}

works() {
    "$1" -c 'import dolfin, fenics_adjoint, gmsh, scipy' >/dev/null 2>&1
}

installed() {
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

if [ -n "${AONN_FENICS_PYTHON:-}" ]; then
    works "$AONN_FENICS_PYTHON" ||
        fail "AONN_FENICS_PYTHON ($AONN_FENICS_PYTHON) cannot import dolfin, dolfin-adjoint, gmsh and SciPy"
    echo "FEniCS is ready: $AONN_FENICS_PYTHON"
    exit 0
fi

if works "$venv/bin/python"; then
    echo "FEniCS is ready: $venv/bin/python"
    exit 0
fi

command -v apt-get >/dev/null ||
    fail "this script needs Debian or Ubuntu. Elsewhere, run 'conda env create -f environment.yml'
and set AONN_FENICS_PYTHON to that environment's python, or work inside that environment."

missing=()
for package in "${packages[@]}"; do
    installed "$package" || missing+=("$package")
done
if [ ${#missing[@]} -gt 0 ]; then
    # The sparse factorisations spend their time in the BLAS, and the default one is unoptimised.
    missing+=(libopenblas0-serial)
    as_root=()
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null ||
            fail "ask an administrator to run: apt-get install --no-install-recommends ${missing[*]}"
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-install-recommends "${missing[@]}"
fi

# dolfin-adjoint must import the same UFL package as dolfin does.
ufl=$("$system_python" -c 'import dolfin; print(dolfin.FiniteElement.__module__.split(".")[0])') ||
    fail "python3-dolfin is installed, but $system_python cannot import it"
if [ "$ufl" = ufl_legacy ]; then
    requirements=("dolfin-adjoint==2025.0.0" "pyadjoint-ad==2025.4.1" "checkpoint-schedules==1.0.4")
else
    requirements=("dolfin-adjoint==2023.0.0")
fi

"$system_python" -m venv --clear --system-site-packages "$venv"
# NumPy, SciPy and UFL must be the system's, which dolfin was built against. dolfin-adjoint 2025
# asks for a NumPy below 2, which would replace a newer one, and has no wheel for Python 3.13.
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps "${requirements[@]}"
"$venv/bin/python" -c 'import dolfin, fenics_adjoint, gmsh, scipy' ||
    fail "the new environment $venv does not work; the error is above"
echo "FEniCS is ready: $venv/bin/python"
