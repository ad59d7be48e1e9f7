"""Reads the table of releases, and installs each into a virtualenv of its own."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
TOOLS = Path(os.environ.get("CACHECTL_TEST_TOOLS", HERE.parents[1] / "target/tools"))


@dataclass(frozen=True)
class Release:
    name: str
    workloads: tuple[str, ...]
    requirements: tuple[str, ...]

    @property
    def producer(self) -> str:
        return self.name.partition("-")[0]

    @property
    def python(self) -> Path:
        return TOOLS / self.name / "bin/python"

    def install(self) -> None:
        """Does nothing if it is there. scripts/install-tools.sh leaves the same record."""
        record = TOOLS / self.name / "installed"
        if record.exists() and set(self.requirements) <= set(record.read_text().split()):
            return
        print(f"Installing {' '.join(self.requirements)}", file=sys.stderr)
        packages = [it for it in self.requirements if not it.startswith("python==")]
        chosen = [it.removeprefix("python==") for it in self.requirements if it not in packages]
        uv = [TOOLS / "uv/bin/uv", "--quiet", "--no-python-downloads"]
        base = chosen[0] if chosen else sys.executable
        subprocess.run([*uv, "venv", "--clear", "--python", base, record.parent], check=True)
        overrides = record.with_name("overrides.txt")
        overrides.write_text("\n".join(packages))
        install = ["pip", "install", "--python", self.python, "--overrides", overrides]
        subprocess.run([*uv, *install, *packages], check=True)
        record.write_text(" ".join(self.requirements) + "\n")


def releases() -> list[Release]:
    lines = (HERE / "releases.txt").read_text().splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return [Release(name, tuple(work.split(",")), tuple(rest)) for name, work, *rest in rows]
