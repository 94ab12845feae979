"""Python's collector of cycles, for a process that holds thousands of sites."""

import gc


def collect_less_often() -> None:
    """By default it walks all that a process holds again and again while that grows.

    That is a seventh of the time of planning 1,000 sites. Call this once, where a process begins.
    """
    gc.set_threshold(20_000, 20, 20)
