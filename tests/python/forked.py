"""Runs a program in a fork of this process, which saves importing Numba each time."""

import json
import os
import runpy
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numba
from numba.core import config

PACKAGES = Path(__file__).resolve().parents[2] / "src/exact"


def prepare():
    warnings.simplefilter("ignore")
    sys.dont_write_bytecode = True
    # Each fork would otherwise load the compiler again.
    numba.njit(lambda: 0)()


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def start(script, paths, variables):
    """Returns a function that waits, and gives the program's output or None if it failed."""
    output = tempfile.TemporaryFile("w+")
    sys.stdout.flush()
    if not (child := os.fork()):
        try:
            os.dup2(output.fileno(), 1)
            if "SHOW_ERRORS" not in os.environ:
                os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            os.environ.update(variables)
            os.chdir(script.parent)
            config.reload_config()
            if "CACHECTL_EXACT_STORE" in variables:
                sys.path.append(str(PACKAGES))
                __import__("cachectl_exact").install()
            sys.path[:0] = map(str, paths)
            runpy.run_path(str(script), run_name="__main__")
            sys.stdout.flush()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def wait():
        with output:
            failed = os.waitpid(child, 0)[1]
            output.seek(0)
            return None if failed else output.read()

    return wait


def run(script, paths, variables):
    return start(script, paths, variables)()


def exact(cachectl, store):
    """The variables that turn the exact cache on, with an empty log."""
    log = Path(f"{store}.log")
    log.write_text("")
    names = ("CACHECTL_EXACT_BINARY", "CACHECTL_EXACT_STORE", "CACHECTL_EXACT_LOG")
    return dict(zip(names, map(str, (cachectl, store, log)), strict=True))


def logged(store):
    return [json.loads(line) for line in Path(f"{store}.log").read_text().splitlines()]
