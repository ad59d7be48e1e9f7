"""Keeps the exceptions of the program's signal handlers from being taken for our own."""

from __future__ import annotations

import signal
import traceback


def pass_on(error: BaseException) -> None:
    """Raises `error` again if a handler raised it, as for a time limit."""
    handlers = [signal.getsignal(it) for it in signal.valid_signals()]
    plain = [getattr(it, "func", it) for it in handlers if callable(it)]
    codes = [
        getattr(it, "__code__", None) or getattr(type(it).__call__, "__code__", None)
        for it in plain
    ]
    if any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__)):
        raise error
