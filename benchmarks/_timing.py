"""What the benchmarks share: interleaved timing on one thread, and one way to print a ratio."""

import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def best_seconds(*contenders: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each contender's least wall time. They take turns, after one warm-up call, so that load hits them alike."""
    best = [float("inf")] * len(contenders)
    with threadpool_limits(1):
        for repeat in range(repeats + 1):
            for k, contender in enumerate(contenders):
                start = time.perf_counter()
                contender()
                if repeat:
                    best[k] = min(best[k], time.perf_counter() - start)
    return best


def show(what: str, figure: str, target: str = "") -> None:
    print(f"{what:<72} {figure:>16}  {'target: ' + target if target else ''}".rstrip(), flush=True)
