"""Run one request: `python path/to/reference_solvers/__main__.py REQUEST.json OUT_DIR`.

On success OUT_DIR holds `result.json` and one `<index>.npz` for each solution in it. A failure
with a known cause writes `failure.json` instead, and exits with status 1.
"""

import importlib.util
import json
import sys
from pathlib import Path


def load_package() -> None:
    """Make this package importable without its neighbours.

    Installed from a wheel, it sits beside a NumPy built for another interpreter, so its parent
    directory must stay off the path.
    """
    here = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != here]
    spec = importlib.util.spec_from_file_location("reference_solvers", here / "__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules[spec.name] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)


def main(request: Path, out: Path) -> int:
    from reference_solvers.failure import SolverFailure

    def fail(**cause: str) -> int:
        (out / "failure.json").write_text(json.dumps(cause), encoding="utf-8")
        return 1

    try:
        from reference_solvers.driver import run
    except ImportError as error:
        return fail(missing=str(error))
    try:
        run(json.loads(request.read_text(encoding="utf-8")), out)
    except SolverFailure as failure:
        return fail(message=str(failure))
    return 0


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    load_package()
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2])))
