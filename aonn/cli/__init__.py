"""The `aonn` command: a thin layer over the library."""

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from aonn.cli import doctor, evaluate, reference, reproduce, solve
from aonn.errors import AonnError, AonnWarning
from aonn.provenance import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"aonn: warning: {message}", file=sys.stderr)


def _joined(words: Sequence[str]) -> list[str]:
    """Attach the value of --mu, which argparse would take for an option if it is like -1,2."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] == "--mu" and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="aonn", description="Parametric optimal control of PDEs.")
    parser.add_argument("--version", action="version", version=f"aonn {VERSION}")
    commands = parser.add_subparsers(required=True, title="commands")
    for module in (solve, evaluate, reference, reproduce, doctor):
        module.register(commands)
    args = parser.parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
    # A scheduler's or torchrun's request to stop then saves a checkpoint, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", AonnWarning)
            warnings.showwarning = _show_warning
            return args.run(args)
    except AonnError as error:
        print(f"aonn: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("aonn: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. This keeps the final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        signal.signal(signal.SIGTERM, previous)
