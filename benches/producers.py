"""Has the real producers write small caches, which the comparisons then multiply."""

import os
import shutil
import subprocess
from pathlib import Path

from harness import REPO, TOOLS, Command


def produce(virtualenv: str, script: Path | str, *arguments: str, **variables: Path | str) -> None:
    python = TOOLS / virtualenv / "bin/python"
    command: Command = [python, "-B", REPO / "tests/python" / script, *arguments]
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    subprocess.run(command, env=environment, check=True, capture_output=True)


def warm_kinds(scratch: Path) -> Path:
    project = scratch / "kinds"
    project.mkdir()
    produce("numba-0.68", shutil.copy(REPO / "tests/python/kinds.py", project))
    return project


def warm_libraries(scratch: Path) -> Path:
    produce("numba-0.68", "libraries.py", NUMBA_CACHE_DIR=scratch / "libraries")
    return scratch / "libraries"
