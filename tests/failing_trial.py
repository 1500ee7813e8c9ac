"""In place of a trial of the random problems, for a process that imports it by name."""

import time


def crash_or_hang(seed, method):
    if seed == 0:
        raise RuntimeError("broken")
    time.sleep(60)
