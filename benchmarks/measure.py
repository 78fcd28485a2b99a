"""Timing and printing."""

import time


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def best_of(*actions, rounds=7):
    """Each action's best time. They take turns, so that a busy spell of the machine hits all alike."""
    times = [[seconds(action) for action in actions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def print_header(*names):
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
