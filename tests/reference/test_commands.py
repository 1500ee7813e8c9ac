"""`aonn reference` and `aonn verify`."""

import shutil

import meshio
import pytest

import aonn
from aonn import AonnError
from aonn.cli import reference
from aonn.cli.parsers import command_line
from aonn.reference import stored, sweep
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.reference.verify import verify


def command(*words):
    args = command_line().parse_args([str(word) for word in words])
    return getattr(reference, args.run.removeprefix("reference:"))(args)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name a problem .test1, "),
        ("test0", "unknown problem 'test0'; choose from test1"),
        ("test4", "--mu is missing: test4 takes 2 parameters"),
        ("test4 --mu 0.3", "takes 2 parameters: mu1 in .*; got 1"),
        ("test4 --mu 0.3,2 --mu 0.6,2", "mu1 = 0.6 is out of range"),
        ("test4 --mu 0.3;2", "numbers separated by commas, not '0.3;2'"),
        ("test1 --mu 1", "test1 has no parameters"),
        ("test1 --mesh-size 0", "mesh size for test1 must lie between"),
        ("test1 --jobs 0", "--jobs must be at least 1"),
        ("test4 --regenerate", "--regenerate takes no problem"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(monkeypatch, tmp_path, words, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AonnError, match=message) as raised:
        command("reference", *words.split())
    assert "\n" not in str(raised.value)
    assert not list(tmp_path.iterdir())


def test_without_fenics_the_command_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "absent"))
    with pytest.raises(AonnError, match=r"install-fenics\.sh"):
        command("reference", "test1", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.fenics
def test_a_reference_is_saved_kept_and_verified(tmp_path, capsys):
    words = "reference", "test4", "--mu", "0.3,2.5", "--out", tmp_path, "--mesh-size"
    assert command(*words, 0.2) == 0
    assert "J = 0.75" in capsys.readouterr().out
    assert set(meshio.read(tmp_path / "fields.vtu").point_data) == {"y", "u", "adjoint_y"}
    with pytest.raises(AonnError, match="--overwrite"):
        command(*words, 0.15)
    assert aonn.load(tmp_path).record["mesh_size"] == 0.2
    command(*words, 0.15, "--overwrite")
    assert aonn.load(tmp_path).record["mesh_size"] == 0.15

    capsys.readouterr()
    assert command("verify", tmp_path, "--mesh-size", 0.04) == 0
    rows = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines()}
    size, error, relative, estimate = map(float, rows["control"])
    assert size == pytest.approx(7.4845, rel=1e-3)
    assert relative == pytest.approx(error / size, rel=0.02)
    assert 3 * estimate < error < 0.03 * size


@pytest.mark.fenics
def test_a_failed_solve_stores_nothing_and_the_sweep_goes_on(monkeypatch, tmp_path):
    run = sweep.interpreter.run

    def cut_short_the_first(jobs):
        limit = 1 if jobs[0]["mu"] == (0.3, 2.5) else 100
        return run([{**job, "stopping": {"max_iterations": limit}} for job in jobs])

    monkeypatch.setattr(sweep.interpreter, "run", cut_short_the_first)
    words = "--mu", "0.3,2.5", "--mu", "0.1,2", "--mesh-size", 0.2, "--out", tmp_path
    with pytest.raises(AonnError, match=r"(?s)1 of 2 solves failed.*0.3, 2.5.*did not converge"):
        command("reference", "test4", *words)
    assert [path.name for path in tmp_path.iterdir()] == ["mu_0.1_2"]
    assert aonn.load(tmp_path / "mu_0.1_2").mu == (0.1, 2)


@pytest.mark.fenics
def test_a_parallel_sweep_saves_each_solution_and_marks_its_time(tmp_path):
    words = "--mu", "0.3,2.5", "--mu", "0.05,2.5", "--mesh-size", 0.2, "--out", tmp_path
    assert command("reference", "test4", *words, "--jobs", 2) == 0
    for folder in ("mu_0.3_2.5", "mu_0.05_2.5"):
        solution, shipped = aonn.load(tmp_path / folder), stored.DATA / "test4" / f"{folder}.npz"
        assert solution.objective() == pytest.approx(aonn.load(shipped).objective(), rel=2e-3)
        assert solution.record["machine"]["contended"]


@pytest.mark.fenics
def test_regeneration_computes_only_what_is_missing(monkeypatch, tmp_path, capsys):
    store, outdated = shutil.copytree(stored.DATA, tmp_path / "data"), stored.outdated
    monkeypatch.setattr(stored, "outdated", lambda: outdated(store))
    path = store / "test4" / "mu_0.3_2.5.npz"
    shipped = aonn.load(path)
    path.unlink()
    command("reference", "--regenerate")
    assert "Stored references to compute: 1" in capsys.readouterr().out
    assert aonn.load(path).objective() == pytest.approx(shipped.objective(), rel=1e-5)
    command("reference", "--regenerate")
    assert "Nothing is out of date" in capsys.readouterr().out


@pytest.mark.fenics
def test_verify_measures_a_planted_error_and_marks_one_too_small_to_measure():
    good = next(r for r in stored.stored_references("test4") if r.mu == (0.3, 2.5))
    arrays = {**good.arrays, "field.adjoint_y": 1.1 * good.arrays["field.adjoint_y"]}
    result = verify(ReferenceSolution(good.problem, good.mu, arrays, good.record), mesh_size=0.06)
    assert result.adjoint.relative == pytest.approx(0.1, rel=0.01)
    assert not result.adjoint.limited
    assert result.state.limited
    assert "limited by the reference" in str(result)
