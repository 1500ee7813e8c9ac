"""`aonn doctor`."""

import argparse
import importlib.util
from typing import Any

import torch

from aonn import provenance
from aonn.devices import choose_device, machine
from aonn.networks.kernel import find_kernel
from aonn.problem.jets import Channels
from aonn.reference.interpreter import status


def register(subparsers: Any) -> None:
    summary = "show what this machine offers, and how to get what is missing"
    subparsers.add_parser("doctor", help=summary, description=summary).set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Everything that can be missing is optional, so the exit code is 0."""
    device, fenics, computer = choose_device("auto"), status(), machine()
    cuda = device.type == "cuda"
    fused = find_kernel(Channels(2), 2, torch.empty(0, dtype=torch.float64, device="cpu"))
    found = ", ".join(f"{name} {version}" for name, version in fenics.versions.items())
    rows = {
        **provenance.versions(),
        "device": torch.cuda.get_device_name(device) if cuda else f"cpu ({computer['cpu']})",
        "CUDA": "found"
        if cuda
        else "not found (optional). It needs a GPU and a CUDA build of torch.",
        "threads": f"{torch.get_num_threads()} on {computer['cores']} cores (see OMP_NUM_THREADS)",
        "kernel": "built"
        if fused
        else "not in use (optional). Install a C compiler as cc, and "
        "leave AONN_KERNEL unset, to train faster.",
        "FEniCS": f"{found} in {fenics.python}" if fenics.found else f"not found. {fenics.advice}",
        "Dask": "found"
        if importlib.util.find_spec("distributed")
        else 'not found (optional). For --scheduler, run pip install "dask[distributed]".',
    }
    for name, text in rows.items():
        print(f"{name:<8} {text}")
    return 0
