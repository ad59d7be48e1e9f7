"""Holds cachectl's verdicts and removals against what one real program does."""

import json
import os
import random
import re
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from program import Program, Start

DAMAGES: dict[str, Callable[[Path], None]] = {
    "emptied": lambda path: os.truncate(path, 0),
    "halved": lambda path: os.truncate(path, path.stat().st_size // 2),
    "deleted": Path.unlink,
}
HALVES = 3
MOST_FOREIGN = 0.01

HASH = re.compile(r"[\w-]{43}(?=/)|[0-9a-zA-Z]{32,}|(?<=[_/])[0-9a-f]{7,}|(?<=cpu)[0-9a-f]{8}")
SAYS_IT_FAILS = re.compile(r"raise|fails|SIG[A-Z]+|segfault|crash")
# What makes a sentence a warning, and not a prediction.
CONDITION = re.compile(r"\b(can|may|[Ii]f|[Oo]nce|Unless|would|releases|up to|or)\b")


@dataclass
class Result:
    damaged_states: int = 0
    failing_states: int = 0
    # By the name of a state, what cachectl got wrong about it.
    faults: dict[str, str] = field(default_factory=dict)


class Trial:
    def __init__(self, program: Program, cachectl: Path) -> None:
        self.program, self.binary, self.snapshots = program, cachectl, program.snapshots
        self.result = Result()
        cold = program.start_on(program.empty_state())
        self.answer, self.sound = cold.answer, cold.state_after
        if failure := self.failure(self.sound) if self.answer else cold.last_line:
            raise RuntimeError(f"the workload does not work: {failure}")
        if program.workload.settles:
            self.settle()

    def settle(self) -> None:
        # Triton 2.3 builds one more launcher on its first hit.
        if self.added_by_a_start():
            self.sound = self.program.start_on(self.sound).state_after
        if added := self.added_by_a_start():
            raise RuntimeError(f"the workload does not hit: each start adds such as {min(added)}")

    def added_by_a_start(self) -> set[str]:
        after = self.program.start_on(self.sound).state_after
        return self.snapshots.saved(after).keys() - self.snapshots.saved(self.sound).keys()

    def run(self) -> None:
        self.check_sound()
        self.snapshots.restore(self.sound)
        for kind, path in self.one_file_of_each_kind().items():
            for name, damage in DAMAGES.items():
                state = self.changed(self.sound, lambda: damage(path))  # noqa: B023
                if state != self.sound:
                    self.check_damaged(f"{name} {kind}", state)
        self.check_halves("sound", self.sound)
        self.check_moved()

    def check_sound(self) -> None:
        self.snapshots.restore(self.sound)
        for flags in [], ["--python", self.program.release.python]:
            report = self.cachectl("inspect", *flags)
            if not report["entries"] or report["summary"]["ok"] < len(report["entries"]):
                self.fault("sound", f"not all is ok: {report['summary']}")
        files = [it for place in self.program.places() for it in files_under(place)]
        # A precompiled header would outweigh all the rest.
        all_bytes = sum(file.stat().st_size for file in files if file.suffix != ".gch")
        foreign = self.cachectl("stats")["foreign_bytes"]
        if foreign >= MOST_FOREIGN * all_bytes:
            self.fault("sound", f"{foreign} of {all_bytes} bytes are foreign")

    def check_damaged(self, name: str, state: str) -> None:
        self.result.damaged_states += 1
        if failure := self.failure(state):
            self.result.failing_states += 1
            self.check_noticed(name, state, failure)
            # A user comes to cachectl after the failure, and that start may have changed the cache.
            after = self.program.start_on(state).state_after
            if self.failure(after):
                self.check_noticed(name, after, failure)
        else:
            self.check_no_false_alarm(name, state)
        self.check_works_after(f"{name}, then clear", state, "clear", "--yes")

    def check_noticed(self, name: str, state: str, failure: str) -> None:
        self.snapshots.restore(state)
        if self.cachectl("verify", "--strict")["passed"]:
            self.fault(name, f"verify --strict passes, but the program says: {failure}")
        else:
            self.check_works_after(name, state, "gc", "--broken")

    def check_no_false_alarm(self, name: str, state: str) -> None:
        self.snapshots.restore(state)
        causes = [
            it["cause"] for entry in self.cachectl("verify")["entries"] for it in entry["findings"]
        ]
        for sentence in [sentence for cause in causes for sentence in cause.split(". ")]:
            if SAYS_IT_FAILS.search(sentence) and not CONDITION.search(sentence):
                self.fault(name, f"the program works, but a finding says: {sentence}")

    def check_halves(self, name: str, state: str) -> None:
        for seed in range(HALVES):
            self.snapshots.restore(state)
            entries = self.cachectl("inspect")["entries"]
            entries.sort(key=lambda entry: (entry["dir"], entry["files"]))
            random.Random(seed).shuffle(entries)
            for age, entry in enumerate(entries):
                for file in entry["files"]:
                    os.utime(Path(entry["dir"], file), (1e9 - age, 1e9 - age))
            half = str(len(entries) // 2)
            if self.cachectl("gc", "--clock", "mtime", "--max-entries", half)["unmet"]:
                self.fault(f"{name}, then gc of half", "the budget is not met")
            self.check_works(f"{name}, then gc of half", self.snapshots.save())

    def check_moved(self) -> None:
        live = self.program.live
        moved = self.changed(self.sound, lambda: (live / "cache").rename(live / "moved"))
        if failure := self.failure(moved):
            self.check_noticed("moved", moved, failure)
        else:
            self.check_no_false_alarm("moved", moved)
            self.check_not_condemned("moved", moved)
            self.check_halves("moved", moved)

        def halve_each_kind() -> None:
            for path in self.one_file_of_each_kind().values():
                DAMAGES["halved"](path)

        damaged = self.changed(moved, halve_each_kind)
        self.check_works_after("moved and damaged, then clear", damaged, "clear", "--yes")

    def check_works_after(self, name: str, state: str, *command: str | Path) -> None:
        self.snapshots.restore(state)
        if self.cachectl(*command)["kept"]:
            self.fault(name, f"{command[0]} kept an entry that it should remove")
        self.check_works(name, self.snapshots.save(), command[0])

    def check_works(self, name: str, state: str, command: str | Path = "gc") -> None:
        if failure := self.failure(state):
            return self.fault(name, f"after {command}, the program says: {failure}")
        self.check_not_condemned(name, self.two_starts(state)[-1].state_after)

    def check_not_condemned(self, name: str, undamaged: str) -> None:
        self.snapshots.restore(undamaged)
        summary = self.cachectl("verify")["summary"]
        if summary["broken"] or summary["suspect"]:
            self.fault(name, f"the program works, but verify says: {summary}")

    def two_starts(self, state: str) -> tuple[Start, Start]:
        first = self.program.start_on(state)
        return first, self.program.start_on(first.state_after)

    def failure(self, state: str) -> str | None:
        """The last words of the first start that fails or changes its answer."""
        wrong = [it for it in self.two_starts(state) if it.answer != self.answer]
        return (wrong[0].answer or wrong[0].last_line) if wrong else None

    def changed(self, state: str, change: Callable[[], object]) -> str:
        self.snapshots.restore(state)
        change()
        return self.snapshots.save()

    def one_file_of_each_kind(self) -> dict[str, Path]:
        """The largest of the files whose paths differ only in hashes and numbers."""
        kinds = {}
        files = [(it, place) for place in self.program.places() for it in files_under(place)]
        for file, place in sorted(files, key=lambda it: (it[0].stat().st_size, it[0])):
            kinds[kind_of(f"/{file.relative_to(place)}")] = file
        return dict(sorted(kinds.items()))

    def cachectl(self, *words: str | Path) -> Any:
        command = [self.binary, *words, "--json", *self.program.places()]
        done = subprocess.run(command, env=self.program.variables(), capture_output=True, text=True)
        if done.returncode not in (0, 1):
            raise RuntimeError(f"cachectl {words[0]} failed: {done.stderr}")
        return json.loads(done.stdout)

    def fault(self, state: str, what: str) -> None:
        self.result.faults.setdefault(state, what)


def files_under(directory: Path) -> list[Path]:
    return [path for path in directory.rglob("*") if path.is_file()]


def kind_of(path: str) -> str:
    without_hashes = re.sub(r"/[a-z2-7]{2}(?=/)", "/#", HASH.sub("#", path))
    return re.sub(r"\d+", "0", without_hashes).removeprefix("/")
