"""Fitting a method's iterations into a time, for comparisons at equal time."""

import math
from dataclasses import replace

from aonn.neural.methods.schedule import Schedule
from aonn.runtime import distributed

_PLANS = 40  # How often in a run the rest is planned anew. Each plan prices all that is left.
_MOST_GROWTH = 4  # Of the iterations, from one plan to the next.


class Pace:
    """Plans for a run to end after `limit` seconds, by its rate since the last plan.

    It has made `done` iterations in `seconds`, and is on no plan yet.
    """

    def __init__(self, limit: float, done: int, seconds: float) -> None:
        self._limit, self._done, self._seconds = limit, done, seconds

    def opening(self, schedule: Schedule) -> Schedule:
        """Long enough for the next iteration to be made, on a batch of the first size."""
        return replace(schedule, iterations=max(schedule.iterations, _MOST_GROWTH * self._done + 2))

    def planned(self, schedule: Schedule, done: int, seconds: float) -> Schedule:
        """`schedule` after `done` iterations and `seconds`, with as many more as fit the time."""
        seconds = distributed.json_from_leader(seconds)
        taken = seconds - self._seconds
        if taken < self._limit / _PLANS and seconds < self._limit and done < schedule.iterations:
            return schedule
        rate = sum(map(schedule.operations, range(self._done, done))) / taken
        self._done, self._seconds = done, seconds
        most = math.ceil(_MOST_GROWTH * schedule.iterations)
        return schedule.within(rate * (self._limit - seconds), most, done)
