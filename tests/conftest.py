import importlib.util
import os
import platform
import sys

import pytest


def has_ngsolve_wheel():
    return sys.platform == "darwin" or platform.machine() in ("x86_64", "AMD64")


def pytest_runtest_setup(item):
    if item.get_closest_marker("ngsolve") and importlib.util.find_spec("ngsolve") is None:
        required = os.environ.get("CI") and has_ngsolve_wheel()
        (pytest.fail if required else pytest.skip)("NGSolve is missing")
    if item.get_closest_marker("fenics") is None:
        return
    from aonn.reference.interpreter import status

    fenics = status()
    if not fenics.found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(fenics.advice)


@pytest.fixture(scope="session")
def tiny():
    """Settings for runs that take a second, where only the mechanics matter."""
    sizes = {"width": 8, "blocks": 1, "control_width": 6, "free_width": 4}
    points = {"points": 1024, "first_batch": 300, "last_batch": 600}
    return (
        {
            "preset": "quick",
            "progress": False,
            "iterations": 6,
            "control_epochs": 2,
            "polish_points": 0,
            "checks": 1,
        }
        | sizes
        | points
    )


@pytest.fixture(scope="session")
def saved_test4(tmp_path_factory):
    """The directory of a short run of Test 4."""
    import aonn

    out = tmp_path_factory.mktemp("test4")
    short = {"iterations": 16, "blocks": 2, "width": 12, "points": 8192, "last_batch": 3000}
    aonn.solve("test4", preset="quick", out=out, progress=False, tolerance=0.5, **short)
    return out


@pytest.fixture
def no_hand_over(monkeypatch):
    """So that the networks' and the splines' own outcome shows."""
    monkeypatch.setattr("aonn.handing_over.may_hand_over", lambda run: False)


@pytest.fixture
def simulated(monkeypatch):
    """A second device, which aonn takes for "auto" and "cuda". See simulated_device.py."""
    import torch

    from aonn.runtime import devices
    from tests.simulated_device import simulated_device

    second = simulated_device()
    second.reset()
    monkeypatch.setattr(devices, "own_accelerator", lambda: second.device)
    monkeypatch.setattr(devices, "DEVICES", (*devices.DEVICES, second.device.type))
    # Autograd has no thread for a device that appears after its first use.
    with torch.autograd.set_multithreading_enabled(False):
        yield second


@pytest.fixture
def cli(capfd):
    """Runs a command in this process, and gives its exit code, output and error output."""
    from aonn.cli import main

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return run
