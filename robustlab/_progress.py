"""The progress bar of a search or a check."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from robustlab._checks import check_choice


@contextmanager
def progress_bar(label: str, total: int, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """Yields the function that advances a bar, which leaves no trace.

    With `progress=None` it shows in Jupyter or a terminal, once a second has passed.
    """
    from tqdm.auto import tqdm

    check_choice("progress", progress, (None, False, True))
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown, delay = (watched, 1.0) if progress is None else (progress, 0.0)
    bar = tqdm(desc=label, total=total, unit=" evals", unit_scale=True, delay=delay, leave=False, disable=not shown)
    try:
        yield bar.update
    finally:
        bar.total = bar.n  # in Jupyter, a bar that ends short of its total would stay behind in red
        bar.close()
