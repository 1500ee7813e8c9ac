"""A budget in seconds, on a clock that the test drives."""

import pytest

import aonn
from aonn.neural.methods.baselines import PINN
from aonn.neural.training import loop


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch. Each point of one takes a millisecond."""
    sizes, iterate = [], PINN.iterate

    def counted(self, iteration):
        sizes.append(self.schedule.batch_size(iteration))
        return iterate(self, iteration)

    monkeypatch.setattr(PINN, "iterate", counted)
    monkeypatch.setattr(loop._Loop, "_seconds", lambda self: 0.5 + sum(sizes) / 1000)
    return sizes


@pytest.fixture
def options(tiny):
    """A joint step takes a third of each batch."""
    return tiny | {
        "method": "pinn",
        "first_batch": 150,
        "last_batch": 600,
        "points": 1024,
        "polish_points": 0,
    }


@pytest.mark.parametrize(("iterations", "seconds"), [(3, 4), (500, 3)])
def test_a_run_fills_its_time_and_still_ends_on_large_batches(
    iterations, seconds, batches, options
):
    solution = aonn.solve("test1", **options | {"iterations": iterations, "seconds": seconds})
    assert solution.record["rounds"][0]["trained_at"] == pytest.approx(seconds, abs=0.25)
    assert batches[0] == 50 and batches[-1] > 150
    assert sorted(batches)[len(batches) // 2] < 70


def test_a_resumed_run_takes_only_the_time_that_is_left(batches, options, tmp_path, monkeypatch):
    keep = loop._Loop._keep

    def interrupting(self, method, **more):
        keep(self, method, **more)
        if len(batches) == 20:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop._Loop, "_keep", interrupting)
        aonn.solve("test1", out=tmp_path, seconds=4, **options)
    record = aonn.solve("test1", out=tmp_path, resume=True, **options).record
    assert len(record["history"]) == len(batches) > 20
    assert record["rounds"][0]["trained_at"] == pytest.approx(4, abs=0.25)
