"""The `aonn` command: a thin layer over the library."""

import contextlib
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from aonn.cli.parsers import command_line
from aonn.errors import AonnError, AonnWarning
from aonn.runtime.memory import reporting_memory


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"aonn: warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _escaping_output() -> Iterator[None]:
    """What the locale cannot spell is printed as an escape, as it is on standard error."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    errors = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(errors=errors)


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
    """Run one command, by default that in `sys.argv`, and return its exit code."""
    if sys.stderr is None:
        # `print` would send messages to the output instead, and into the middle of a table.
        with open(os.devnull, "w") as nowhere, contextlib.redirect_stderr(nowhere):
            return main(arguments)
    args = command_line().parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
    module, function = args.run.split(":")
    # A scheduler's or torchrun's request to stop then saves a checkpoint, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings(), reporting_memory(), _escaping_output():
            run = getattr(importlib.import_module(f"aonn.cli.{module}"), function)
            warnings.simplefilter("always", AonnWarning)
            warnings.showwarning = _show_warning
            return run(args)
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
