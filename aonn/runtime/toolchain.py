"""The system's C compiler, and the folder that keeps what it has built."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from aonn.errors import AonnError
from aonn.runtime.devices import cpu_info
from aonn.storage import atomic_write

Flags = tuple[str, ...]

_USUAL_COMPILERS = ("cc", "gcc", "clang")
_FLAGS = ("-O2", "-std=gnu11", "-ffp-contract=fast", "-shared", "-fPIC", "-pipe")
_THIS_PROCESSOR = "-march=native"
# These passes of GCC gain nothing on code that is vectorised by hand, and take 40% of its time.
_IDLE_PASSES = (
    "tree-vectorize tree-pre tree-vrp tree-pta tree-dse tree-ccp tree-dominator-opts code-hoisting "
    "gcse dse thread-jumps rerun-cse-after-loop schedule-insns2 ipa-cp ipa-sra ipa-modref"
)
_SKIP_IDLE_PASSES = tuple(f"-fno-{name}" for name in _IDLE_PASSES.split())
# A kernel takes about a second. This is for a compiler that hangs.
_PATIENCE_SECONDS = 300


class Unavailable(Exception):
    """There is no kernel to be had. The message gives the cause and a remedy."""


class _Refused(Unavailable):
    """The compiler gave an error, which other flags may avoid."""


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@dataclass(frozen=True)
class Compiler:
    """`command` is a program and its first arguments."""

    command: tuple[str, ...]

    @classmethod
    def find(cls, stated: str) -> "Compiler":
        """The compiler that the value of CC names, or the usual one if that is empty."""
        if not stated.strip():
            if usual := next(filter(shutil.which, _USUAL_COMPILERS), None):
                return cls((usual,))
            raise Unavailable("no C compiler was found; install one as cc, or name it in CC")
        try:
            command = [stated] if shutil.which(stated) else shlex.split(stated)
        except ValueError as error:
            raise Unavailable(f"CC={stated} is no command ({error}); correct or unset it") from None
        if not shutil.which(command[0]):
            raise Unavailable(f"the compiler {command[0]} was not found; correct or unset CC")
        return cls(tuple(command))

    def flag_choices(self) -> list[Flags]:
        """Best first. A compiler refuses unknown flags at once, so trying them is cheap."""
        chosen = any(word.startswith(("-march=", "-mcpu=")) for word in self.command)
        target = () if chosen else (_THIS_PROCESSOR,)
        return list(dict.fromkeys([(*target, *_SKIP_IDLE_PASSES), target, ()]))

    def compile(self, source: Path, flags: Flags, target: Path) -> None:
        done = self.run(*_FLAGS, *flags, str(source), "-o", str(target))
        if done.returncode < 0:
            raise Unavailable(f"{self} was ended by signal {-done.returncode}; try again")
        if done.returncode > 0 or not target.exists():
            lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
            cause = next((line for line in lines if "error" in line.lower()), lines[0])
            raise _Refused(f"{self} could not build {source.name} ({cause}); name another in CC")

    def run(self, *words: str) -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                [*self.command, *words],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_PATIENCE_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise Unavailable(f"{self} did not finish; name another compiler in CC") from None
        except OSError as error:
            raise Unavailable(f"{self} does not start ({error}); name another in CC") from None

    def __str__(self) -> str:
        return shlex.join(self.command)


@dataclass(frozen=True)
class Cache:
    """Libraries named KEY-CHECKSUM.so. It only saves time, so no fault of it is an error."""

    folder: Path

    def load(self, key: str) -> ctypes.CDLL | None:
        """A sound library whose key starts with `key`. Damaged ones are removed."""
        with suppress(OSError):
            for path in sorted(self.folder.glob(f"{key}-*.so")):
                with suppress(OSError):
                    # Loading a truncated library would kill the process, so the check comes first.
                    if path.stem.endswith(_digest(path.read_bytes())):
                        return ctypes.CDLL(str(path))
                    path.unlink()
        return None

    def store(self, key: str, library: bytes) -> None:
        path = self.folder / f"{key}-{_digest(library)}.so"
        with suppress(AonnError), atomic_write(path) as stream:
            stream.write(library)


def cache_in(stated: str) -> Cache:
    """The cache for this value of XDG_CACHE_HOME. Without a home it is one that takes nothing."""
    base = stated or os.path.expanduser("~/.cache")
    return Cache(Path(os.devnull if base.startswith("~") else base, "aonn").absolute())


def user_cache() -> Path:
    """The folder for whatever can be made again."""
    return cache_in(os.environ.get("XDG_CACHE_HOME", "")).folder


def library(source: Path, defines: Flags, stated_compiler: str, cache: Cache) -> ctypes.CDLL:
    """`source` as a loaded library, from the cache or else compiled. Raises `Unavailable`."""
    # One home directory may serve machines with different processors.
    processor = platform.machine() + (cpu_info("flags", "Features") or platform.node())
    recipe = source.read_bytes() + repr((_FLAGS, defines, processor)).encode()
    kernel = f"{source.stem}-{_digest(recipe)}"
    try:
        return _by_compiler(Compiler.find(stated_compiler), source, defines, kernel, cache)
    except Unavailable:
        # What any compiler has built will do, as on a cluster's node that has none.
        if (cached := cache.load(kernel)) is None:
            raise
        return cached


def _by_compiler(
    compiler: Compiler, source: Path, defines: Flags, kernel: str, cache: Cache
) -> ctypes.CDLL:
    version = compiler.run("--version").stdout

    def with_flags(flags: Flags) -> ctypes.CDLL:
        key = f"{kernel}-{_digest(repr((compiler.command, version, flags)).encode())}"
        if cached := cache.load(key):
            return cached
        with tempfile.TemporaryDirectory(prefix="aonn-", ignore_cleanup_errors=True) as scratch:
            built = Path(scratch, f"{key}.so")
            compiler.compile(source, (*flags, *defines), built)
            cache.store(key, built.read_bytes())
            # Either folder may be one from which no code can be run.
            return cache.load(key) or ctypes.CDLL(str(built))

    *better, plainest = compiler.flag_choices()
    try:
        for flags in better:
            with suppress(_Refused):
                return with_flags(flags)
        return with_flags(plainest)
    except OSError as error:
        raise Unavailable(
            f"{source.name} could not be built and loaded ({error}); check CC and TMPDIR"
        ) from None
