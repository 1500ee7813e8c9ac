"""`aonn doctor`."""

import argparse
import importlib.util

import torch

from aonn import provenance
from aonn.elements import meshing
from aonn.errors import AonnError
from aonn.neural.networks.kernel import start_kernel
from aonn.reference.interpreter import status
from aonn.runtime.devices import choose_device, machine, memory_size
from aonn.runtime.toolchain import Unavailable
from aonn.symbolic.jets import Channels


def _kernel() -> str:
    build = start_kernel(Channels(2), 2, torch.empty(0, dtype=torch.float64, device="cpu"))
    if build is None:
        return "not in use (optional). Unset AONN_KERNEL to train faster."
    outcome = build.outcome()
    return f"not in use (optional), as {outcome}." if isinstance(outcome, Unavailable) else "built"


def _ngsolve() -> str:
    try:
        meshing.require()
    except AonnError as error:
        return f"not found: {error}"
    return importlib.import_module("ngsolve").__version__


def run(args: argparse.Namespace) -> int:
    """Everything that can be missing is optional, so the exit code is 0."""
    device, fenics, computer = choose_device("auto"), status(), machine()
    cuda = device.type == "cuda"
    memory = memory_size(device)
    found = ", ".join(f"{name} {version}" for name, version in fenics.versions.items())
    rows = {
        **provenance.versions(),
        "device": torch.cuda.get_device_name(device) if cuda else f"cpu ({computer['cpu']})",
        "CUDA": "found"
        if cuda
        else "not found (optional). It needs a GPU and a CUDA build of torch.",
        "threads": f"{torch.get_num_threads()} on {computer['cores']} cores (see OMP_NUM_THREADS)",
        "memory": "unknown" if memory is None else f"{memory / 1e9:.1f} GB",
        "kernel": _kernel(),
        "NGSolve": _ngsolve(),
        "FEniCS": f"{found} in {fenics.python}" if fenics.found else f"not found. {fenics.advice}",
        "Dask": "found"
        if importlib.util.find_spec("distributed")
        else 'not found (optional). For --scheduler, run pip install "dask[distributed]".',
    }
    for name, text in rows.items():
        print(f"{name:<8} {text}")
    return 0
