import pytest


@pytest.fixture(scope="session")
def tiny():
    """Settings that train in a fraction of a second."""
    return {
        "iterations": 3,
        "points": 256,
        "width": 6,
        "blocks": 1,
        "control_width": 6,
        "control_epochs": 1,
        "polish_points": 8000,
        "checks": 1,
        "match_work": False,
    }


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    """Datasets and references go into the test's folder. The C kernels stay where they are."""
    for module in ("methods.bench", "scoring.submission"):
        monkeypatch.setattr(f"aonn.harness.{module}.user_cache", lambda: tmp_path / "cache")
