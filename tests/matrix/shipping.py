"""Ships one program's warm cache to another path, and holds cachectl's word against its starts."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

from program import HEADERS
from trial import Trial, files_under, kind_of

# Without these at both ends, no cache of the producer can move.
NEEDED_VARIABLES = {"jax": {"JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES": "none"}}


class Shipment:
    """Each start is a process of its own, with a new copy of the script in another directory."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.program = trial, trial.program
        self.original, self.there = self.program.live / "cache", self.program.home / "shipped"
        self.cache, self.record = self.there / "cache", self.there / "record.json"
        self.headers = self.program.live / "tmp" / HEADERS
        self.needed = NEEDED_VARIABLES.get(self.program.release.producer, {})
        self.python = ("--python", self.program.release.python)
        self.as_is = ("--as-is",) if self.program.release.producer == "numba" else ()
        self.map = ("--map", f"{self.program.home}={self.there}")
        # What the program adds even to a cache that never moved.
        self.kinds_always_added = {kind_of(f"/{path}") for path in trial.added_by_a_start()}

    def check(self) -> None:
        archive = self.program.home / "cache.tar.zst"
        self.prepare()
        self.expect_all("pack", self.original, "--output", archive, *self.python, *self.as_is)
        shutil.rmtree(self.original)
        shutil.rmtree(self.headers, ignore_errors=True)
        self.expect_all("unpack", archive, self.cache, *self.map, *self.python)
        self.check_sealed("unpack")
        self.check_hits("unpacked")
        self.cachectl("clear", "--yes", "--unused", self.record, self.cache)
        self.check_hits("cut down to what it used")

        self.prepare()
        self.expect_all("seal", self.original, *self.python)
        shutil.copytree(self.original, self.cache, copy_function=shutil.copyfile)
        shutil.rmtree(self.original)
        self.expect_all("relocate", self.cache, *self.map, *self.python, *self.as_is)
        self.check_sealed("relocate")
        self.check_hits("relocated")
        shutil.rmtree(self.there)
        archive.unlink()

    def prepare(self) -> None:
        shutil.rmtree(self.there, ignore_errors=True)
        self.there.mkdir()
        shutil.copyfile(self.program.script, self.there / self.program.script.name)
        self.program.snapshots.restore(self.trial.sound)
        if self.needed:
            shutil.rmtree(self.original)
            self.start(self.program.script, self.original)

    def expect_all(self, *words: str | Path) -> None:
        for skipped in self.cachectl(*words)["skipped"]:
            self.trial.fault(str(words[0]), f"{skipped['name']} is skipped: {skipped['why']}")

    def check_sealed(self, command: str) -> None:
        report = self.cachectl("verify", "--strict", "--sealed", self.cache, *self.python)
        if not report["passed"]:
            self.trial.fault(command, f"afterwards, verify says: {report['failures']}")

    def check_hits(self, state: str) -> None:
        before = self.files()
        answer = self.start(self.there / self.program.script.name, self.cache)
        record = json.loads(self.record.read_text())
        added = {it for it in self.files() - before if not it.endswith((".lock", ".lockfile"))}
        # vLLM's notes on its model classes are no entries, and so are not shipped.
        added = {it for it in added if not it.startswith("modelinfos/")}
        compiled = [it for it in added if kind_of(f"/cache/{it}") not in self.kinds_always_added]
        if answer != self.trial.answer:
            self.trial.fault(state, f"the program says: {answer}")
        elif compiled:
            self.trial.fault(f"{state}, it compiles", f"the program wrote {min(compiled)}")
        elif self.program.workload.settles and (record["missed"] or not record["hit"]):
            misses = [(it["name"], it["why"]) for it in record["missed"]]
            self.trial.fault(state, f"run saw {len(record['hit'])} hits, and the misses {misses}")

    def files(self) -> set[str]:
        return {str(file.relative_to(self.cache)) for file in files_under(self.cache)}

    def start(self, script: Path, cache: Path) -> str:
        """The program's answer, or else its last words."""
        watched = [self.trial.binary, "run", "--in", cache, "--record", self.record, "--"]
        command = [*watched, self.program.release.python, script, *self.program.workload.arguments]
        variables = {**self.program.variables_for(cache), **self.needed}
        done = subprocess.run(
            command, cwd=self.program.home, env=variables, capture_output=True, text=True
        )
        answers = [line for line in done.stdout.splitlines() if line.startswith("ANSWER")]
        return answers[0] if done.returncode == 0 and answers else done.stderr[-600:]

    def cachectl(self, *words: str | Path) -> Any:
        command = [self.trial.binary, *words, "--json"]
        variables = {**self.program.variables(), **self.program.producer.variables}
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        if done.returncode not in (0, 1):
            raise RuntimeError(f"cachectl {words[0]} failed: {done.stderr}")
        return json.loads(done.stdout)
