# aonn and FEniCS in one environment, for systems without Debian's packages:
#
#     conda env create -f environment.yml && conda activate aonn
#
# This file is untested. The tested route is scripts/install-fenics.sh, on Debian 12.
name: aonn
channels:
  - conda-forge
dependencies:
  - python=3.11
  - fenics=2019.1
  - dolfin-adjoint
  - python-gmsh
  - pytorch>=2.6,<3
  - matplotlib-base>=3.8
  - numpy>=1.26
  - scipy>=1.15
  - sympy>=1.13
  - tqdm>=4.66
  - pip
  - pip:
      - --editable .
