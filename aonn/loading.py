"""Opening saved solutions."""

from os import PathLike
from pathlib import Path

from aonn import handing_over, storage
from aonn.errors import AonnError
from aonn.problem.problem import Problem
from aonn.reference.solutions.in_time import reference_solution
from aonn.solution.base import Solution


def load(directory: str | PathLike[str], *, device: str = "cpu") -> Solution:
    """Open what `solve`, `aonn reference` or `Solution.save` wrote. No stored code is run.

    Args:
        directory: The solution's directory, or its file.
        device: Where a trained solution is evaluated: "cpu", "cuda" or "auto".

    Returns:
        The solution, of any released format.

    Raises:
        AonnError: if there is none, or it is damaged or of a newer format.
    """
    path = Path(directory)
    if not path.is_file():
        path = path / storage.SOLUTION_FILE
    if not path.is_file():
        unfinished = (path.parent / storage.CHECKPOINT_FILE).exists()
        hint = "; finish its run with --resume" if unfinished else ""
        raise AonnError(f"{directory} holds no saved solution ({storage.SOLUTION_FILE}){hint}")
    manifest, arrays = storage.read_archive(path)
    with storage.reading(path):
        if manifest["kind"] == "reference":
            problem = Problem.from_dict(manifest["problem"])
            return reference_solution(problem, manifest["mu"], arrays, manifest["record"])
        if manifest["kind"] in handing_over.KINDS:
            return handing_over.from_archive(manifest, arrays, device)
        raise AonnError(f"{path} holds a {manifest['kind']}, not a solution")
