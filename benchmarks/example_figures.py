"""Draw the manual's figures of the examples, from the runs that are in each DIR."""

import argparse
from pathlib import Path

import aonn

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"
SHOWN_AT = {"graetz": (12, 2.5), "corner": (5.0,), "materials": (10,), "moving": (1e-4,)}
BY_ELEMENTS = {
    "clamp": (4e-3,),
    "platen": (2e-3,),
    "board": (250, 0.5),
    "conductivity": (),
    "mould": (2e-4,),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    for folder in parser.parse_args().folders:
        for name, mu in (SHOWN_AT | BY_ELEMENTS).items():
            run = name if name in BY_ELEMENTS else f"{name}-aonn-0-*"
            if runs := list(folder.glob(f"runs/{run}/solution.npz")):
                newest = max(runs, key=lambda path: path.stat().st_mtime)
                aonn.load(newest.parent).plot(mu).savefig(FIGURES / f"{name}.png", dpi=80)
