"""Running independent tasks, each in a process of its own, here or on a Dask cluster.

A task is a function that can be imported, and its argument. Both travel with the request and the
value travels back, so no file system is shared. A task that crashes takes nothing else with it.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import IO, Any, NoReturn

from aonn.errors import AonnError
from aonn.runtime.memory import reporting_memory

CONNECT_SECONDS = 10
# How often a task on a cluster looks whether it is still wanted.
_CANCEL_SECONDS = 0.2
# Forking spares each task the seconds that importing torch takes. Only on Linux is it safe.
_FORKS = sys.platform == "linux"
# The module path goes as arguments. As PYTHONPATH it would reach FEniCS's interpreter too.
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Reply:
    """A task's value, or else why there is none."""

    value: Any = None
    failure: str | None = None


Replies = Generator[tuple[int, Reply], None, None]


@dataclass(frozen=True)
class Workers:
    """`jobs` processes at a time on this machine, or the workers of a Dask `scheduler`."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1:
            raise AonnError(f"--jobs must be at least 1, not {self.jobs}")
        if self.scheduler is not None and self.jobs > 1:
            raise AonnError("--jobs and --scheduler exclude each other: a cluster has its own size")
        if self.scheduler is not None and not self.scheduler.strip():
            raise AonnError("--scheduler needs an address, such as tcp://HOST:8786")

    def contend(self, tasks: int) -> bool:
        """Whether this many tasks may compete for a machine, which spoils their timings."""
        return self.scheduler is not None or min(self.jobs, tasks) > 1

    def run(self, function: Function, arguments: Sequence[Any]) -> Replies:
        """Each argument's index and its reply, as they end. Closing this stops what still runs."""
        if arguments and self.scheduler is not None:
            yield from _on_cluster(self.scheduler, function, arguments)
        elif arguments:
            yield from _on_this_machine(min(self.jobs, len(arguments)), function, arguments)


def in_this_process(function: Function, arguments: Sequence[Any]) -> Replies:
    """Like `Workers.run`, with no protection from a crash."""
    for index, argument in enumerate(arguments):
        yield index, _attempt(function, argument)


def _attempt(function: Function, argument: Any) -> Reply:
    try:
        with reporting_memory():
            return Reply(function(argument))
    except AonnError as error:
        return Reply(failure=str(error))
    except Exception as error:
        return Reply(failure=f"{type(error).__name__}: {error}")


def _portions(jobs: int) -> list[dict[str, str]]:
    """The environment that gives each of `jobs` processes its part of the cores, and a GPU."""
    if jobs == 1:
        return [{}]
    from aonn.runtime.devices import visible_gpus  # Here, so that a launcher need not import torch.

    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    threads, gpus = _thread_limit(max(1, cores // jobs)), visible_gpus()
    if not gpus:
        return [threads] * jobs
    return [threads | {"CUDA_VISIBLE_DEVICES": gpus[k % len(gpus)]} for k in range(jobs)]


def _thread_limit(threads: int) -> dict[str, str]:
    return {"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", str(threads))}


def _on_this_machine(jobs: int, function: Function, arguments: Sequence[Any]) -> Replies:
    launchers = [_Launcher(portion) for portion in _portions(jobs)]
    idle: queue.SimpleQueue[_Launcher] = queue.SimpleQueue()
    for launcher in launchers:
        idle.put(launcher)

    def call(argument: Any) -> Reply:
        launcher = idle.get()
        try:
            return launcher.call(function, argument)
        finally:
            idle.put(launcher)

    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(call, argument): k for k, argument in enumerate(arguments)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for launcher in launchers:
            launcher.hang_up()
        pool.shutdown()
        for launcher in launchers:
            launcher.reap()


def cluster_client(address: str) -> Any:
    """A Dask client. Closing it cancels its tasks, as does the death of this process."""
    try:
        import distributed
    except ImportError:
        raise AonnError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise AonnError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    if not client.nthreads() and sys.stderr is not None:
        print(f"Waiting for a worker to join {address}.", file=sys.stderr)
    return client


def _on_cluster(address: str, function: Function, arguments: Sequence[Any]) -> Replies:
    with cluster_client(address) as client:
        import distributed

        # The scheduler gives the tasks of a worker that dies to the others.
        futures = {
            client.submit(_on_dask_worker, function, argument, pure=False): k
            for k, argument in enumerate(arguments)
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                reply = future.result()
            except Exception as error:
                reply = Reply(failure=f"the cluster gave up: {type(error).__name__}: {error}")
            yield futures.pop(future), reply


def _on_dask_worker(function: Function, argument: Any) -> Reply:
    """Dask cannot stop a task that has begun, and only marks it. So the task watches that mark."""
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    launcher = _Launcher(_thread_limit(1))  # Dask counts one core for a task.
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_CANCEL_SECONDS):
            if task is None or task.state == "cancelled":
                launcher.hang_up()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return launcher.call(function, argument)
    finally:
        done.set()
        launcher.hang_up()
        launcher.reap()


class _Launcher:
    """A process that starts a fresh one for each call. It ends when its input is closed.

    multiprocessing will not do: it runs the caller's script again, and Dask's workers are daemons,
    which it allows no children.
    """

    def __init__(self, environment: dict[str, str]) -> None:
        self._environment = {**os.environ, **environment}
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._ended = threading.Lock(), False

    def call(self, function: Function, argument: Any) -> Reply:
        with self._lock:
            if self._ended:
                return Reply(failure="interrupted")
            process = self._process = self._process or subprocess.Popen(
                [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL if sys.stderr is None else None,
                env=self._environment,
            )
        assert process.stdin and process.stdout
        try:
            process.stdin.write(pickle.dumps((function, argument)))
            process.stdin.flush()
            reply = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return _died(self.reap())
        if not _FORKS:
            self.reap()
        return reply

    def hang_up(self) -> None:
        """Interrupt the task, if one runs, and take no more."""
        with self._lock, contextlib.suppress(OSError):
            self._ended = True
            if self._process and self._process.stdin:
                self._process.stdin.close()

    def reap(self) -> int:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return 0
        for stream in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(OSError):
                stream.close()
        return process.wait()


def _died(code: int) -> Reply:
    if code >= 0:
        return Reply(failure=f"its process exited with status {code} and no result")
    hint = ", which usually means too little memory" if code == -9 else ""
    return Reply(failure=f"its process was ended by signal {-code}{hint}")


def _serve() -> None:
    """The launcher's side. It computes nothing itself, so it has no thread pool when it forks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's, who then hangs up.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            function, argument = pickle.load(sys.stdin.buffer)
            if not _FORKS:
                _answer(function, argument, replies)
            source, sink = os.pipe()
            if (child := os.fork()) == 0:
                replies.close()
                os.close(source)
                _answer(function, argument, os.fdopen(sink, "wb"))
            os.close(sink)
            with os.fdopen(source, "rb") as stream:
                answer = stream.read()
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            replies.write(answer if answer and code == 0 else pickle.dumps(_died(code)))
            replies.flush()
    os._exit(0)


def _answer(function: Function, argument: Any, stream: IO[bytes]) -> NoReturn:
    """Run one task. If the caller hangs up or dies it is interrupted, and can save its work."""

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    def watch() -> None:
        os.read(0, 1)
        if sys.platform == "win32":  # There `os.kill` ends a process without running its handler.
            signal.raise_signal(signal.SIGTERM)
        else:  # Only a signal to the whole process wakes the task from a system call.
            os.kill(os.getpid(), signal.SIGTERM)

    code = 1
    try:
        signal.signal(signal.SIGTERM, interrupt)
        threading.Thread(target=watch, daemon=True).start()
        stream.write(pickle.dumps(_attempt(function, argument)))
        stream.flush()
        code = 0
    finally:
        os._exit(code)
