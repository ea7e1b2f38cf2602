"""Showing progress."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Callback = Callable[[float, int], object]


@contextmanager
def reporting(progress: bool | Callback | None) -> Iterator[Callback | None]:
    """The user's callback, or one that keeps a line on standard error, or nothing."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not isinstance(progress, bool):
        yield progress
    elif not progress:
        yield None
    else:
        line = _Line()
        try:
            yield line.show
        finally:
            line.write("")


class _Line:
    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._width = 0

    def show(self, fraction: float, rank: int) -> None:
        # A resumed run starts part of the way, so the pace counts from the first report.
        start, done = self._first = self._first or (time.monotonic(), fraction)
        text = f"lowbeam [{'#' * round(30 * fraction):30}] {100 * fraction:3.0f} %"
        if rank:
            text += f"  rank {rank}"
        if fraction > done:
            text += (
                f"  {(time.monotonic() - start) * (1 - fraction) / (fraction - done):.0f} s left"
            )
        self.write(text)

    def write(self, text: str) -> None:
        if text or self._width:
            print(f"\r{text:{self._width}}", end="" if text else "\r", file=sys.stderr, flush=True)
        self._width = len(text)
