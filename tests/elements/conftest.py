import pytest

from tests.elements.statements import converged, heated_rim


@pytest.fixture(scope="session")
def rim():
    """A solution on a curved shape that moves, with a control on the boundary."""
    return converged(heated_rim()[0], accuracy=1e-4)


@pytest.fixture(scope="session")
def saved_rim(rim, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rim")
    rim.save(folder)
    return folder
