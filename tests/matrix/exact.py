"""Holds the exact cache against one release of Numba."""

import subprocess
from pathlib import Path

from releases import HERE, Release


def faults_of_exact_cache(release: Release, cachectl: Path) -> dict[str, str]:
    checks = {"exact_oracle.py": ["listed", "matrix:10"], "exact_evictions.py": ["0-3"]}
    faults = {}
    for script, words in checks.items():
        command = [release.python, "-B", HERE.parent / "python" / script, cachectl, *words]
        ran = subprocess.run(command, capture_output=True, text=True)
        if ran.returncode != 0:
            faults[script] = ran.stderr + ran.stdout
    return faults
