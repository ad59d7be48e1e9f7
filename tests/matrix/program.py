"""One workload of one release, and what it does when it starts on a state of its cache."""

import json
import os
import shutil
import signal
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path

from producers import PRODUCERS
from releases import HERE, Release
from snapshots import Snapshots

USER = "matrix"
# Inductor keeps its precompiled headers here, whatever its variable says.
HEADERS = f"torchinductor_{USER}"


@dataclass(frozen=True)
class Start:
    answer: str | None
    last_line: str
    state_after: str


class Program:
    """The program is started once on each state. For equal bytes, the recorded start is reused."""

    def __init__(self, release: Release, workload: str, work: Path) -> None:
        self.release, self.producer = release, PRODUCERS[release.producer]
        self.workload = self.producer.workloads[workload]
        self.home = work / release.name / workload
        self.script = self.home / self.workload.script
        self.live = self.home / "live"
        self.prepare_home()
        self.snapshots = Snapshots(self.live, self.home / "snapshots")
        self.starters: dict[Path, subprocess.Popen[str]] = {}

    def prepare_home(self) -> None:
        """Recorded starts hold only for the same program."""
        source = (HERE / "workloads" / self.workload.script).read_text()
        setup = repr((source, self.workload, self.producer.variables, self.release.requirements))
        record = self.home / "setup"
        if not record.exists() or record.read_text() != setup:
            shutil.rmtree(self.home, ignore_errors=True)
            (self.live / "tmp").mkdir(parents=True)
            self.script.write_text(source)
            record.write_text(setup)

    def cache(self) -> Path:
        """The directory that the producer's variable names."""
        moved = self.live / "moved"
        return moved if moved.exists() else self.live / "cache"

    def places(self) -> list[Path]:
        """The paths that a user would give to cachectl."""
        places = [self.cache() / self.producer.below_variable]
        if self.release.producer == "torch":
            places.append(self.live / "tmp" / HEADERS)
        return [place for place in places if place.exists()]

    def empty_state(self) -> str:
        shutil.rmtree(self.live)
        (self.live / "tmp").mkdir(parents=True)
        return self.snapshots.save()

    def start_on(self, state: str) -> Start:
        record = self.snapshots.store / f"{state}.start"
        if not record.exists():
            self.snapshots.restore(state)
            record.write_text(json.dumps(asdict(self.start(record.with_suffix(".log")))))
        return Start(**json.loads(record.read_text()))

    def start(self, log: Path) -> Start:
        starter = self.starter()
        print(log, file=starter.stdin, flush=True)
        status = int(starter.stdout.readline())
        if status in (signal.SIGALRM, signal.SIGKILL):
            raise RuntimeError(f"the program ran out of time or memory; see {log}")
        lines = log.read_text(errors="replace").strip().splitlines() or ["no output"]
        answers = [line for line in lines if line.startswith("ANSWER")]
        for leftover in (self.live / "tmp").iterdir():
            if leftover.name != HEADERS:
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        answer = answers[0] if status == 0 and answers else None
        errors = [line for line in lines if "Error" in line]
        return Start(answer, (errors or lines)[-1][:160], self.snapshots.save())

    def starter(self) -> subprocess.Popen[str]:
        cache = self.cache()
        if cache not in self.starters:
            preloaded = ",".join(self.producer.preloaded)
            command = [self.release.python, HERE / "starter.py", preloaded, self.script]
            with (self.home / "starter.log").open("w") as log:
                self.starters[cache] = subprocess.Popen(
                    [*command, *self.workload.arguments],
                    cwd=self.home,
                    env=self.variables_for(cache),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    text=True,
                )
        return self.starters[cache]

    def variables_for(self, cache: Path) -> dict[str, str]:
        return {
            **self.variables(),
            **self.producer.variables,
            **self.workload.variables,
            self.producer.variable: str(cache),
        }

    def variables(self) -> dict[str, str]:
        """An environment that leads to none of the user's own caches."""
        passed_on = ("PATH", "HF_", "SSL_", "REQUESTS_")
        return {
            **{name: value for name, value in os.environ.items() if name.startswith(passed_on)},
            "HOME": str(self.home),
            "HF_HOME": str(self.home.parents[1] / "models"),
            "TMPDIR": str(self.live / "tmp"),
            "USER": USER,
        }

    def close(self) -> None:
        for starter in self.starters.values():
            starter.communicate()
