"""Timing and reporting that the benchmarks share."""

import time


def race(contenders, rounds=3):
    """Each contender's best seconds and last result. They take turns, so a busy spell hits all alike."""
    seconds, results = {}, {}
    for _ in range(rounds):
        for name, run in contenders.items():
            start = time.perf_counter()
            results[name] = run()
            seconds[name] = min(seconds.get(name, float("inf")), time.perf_counter() - start)
    return seconds, results


def report(label, value, *, at_least=None, at_most=None, detail=""):
    """Print a figure beside its target, and return whether it meets it."""
    met = value >= at_least if at_most is None else value <= at_most
    target = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
    print(f"{'ok  ' if met else 'MISS'} {label:<48} {value:>9.3g}  ({target})  {detail}", flush=True)
    return bool(met)
