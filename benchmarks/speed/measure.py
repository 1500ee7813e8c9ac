"""Clocks, fresh processes, and prepared methods."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import torch

from aonn.neural.methods import METHODS
from aonn.neural.methods.base import Method
from aonn.neural.training.presets import preset_settings
from aonn.suite import get_problem


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that caches, peak memory and other libraries' global settings stay apart."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def prepared(
    name: str, preset: str, kind: type[Method] = METHODS["aonn"], **changes: Any
) -> Method:
    problem = get_problem(name)
    method = kind(problem, preset_settings(problem, "aonn", preset).changed(changes))
    method.prepare(0, torch.empty(0, dtype=torch.float64))
    return method
