import os

import pytest


def pytest_runtest_setup(item):
    if item.get_closest_marker("fenics") is None:
        return
    from aonn.reference.interpreter import status

    fenics = status()
    if not fenics.found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(fenics.advice)
