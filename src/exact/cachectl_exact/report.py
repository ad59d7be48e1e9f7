"""Tells `cachectl run` what was loaded and what was compiled, in a line of JSON for each."""

from __future__ import annotations

import json
import os
import sys

_LOG = os.environ.get("CACHECTL_EXACT_LOG")


def log(event: str, **fields: object) -> None:
    if _LOG is None:
        return
    try:
        # One write appends the line whole, whatever other processes do.
        file = os.open(_LOG, os.O_WRONLY | os.O_APPEND)
        try:
            os.write(file, json.dumps({"event": event, **fields}).encode() + b"\n")
        finally:
            os.close(file)
    except OSError:
        pass


def log_problem(text: str) -> None:
    if _LOG is not None:
        log("problem", text=text)
    elif sys.stderr is not None:
        print(f"cachectl: {text}", file=sys.stderr)
