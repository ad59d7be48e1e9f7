"""Runs real producers over the table of releases, and reports what cachectl gets wrong."""

import argparse
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path

from program import Program
from releases import HERE, Release, releases
from shipping import Shipment
from trial import Result, Trial

from exact import faults_of_exact_cache


def is_known_miss(trial: str, state: str) -> bool:
    lines = (HERE / "known_misses.txt").read_text().splitlines()
    rows = [line.split(maxsplit=1) for line in lines if line and not line.startswith("#")]
    return any(fnmatchcase(trial, trials) and fnmatchcase(state, states) for trials, states in rows)


def run(release: Release, workload: str, args: argparse.Namespace) -> tuple[Result, bool]:
    """Prints the result, and returns it with whether all faults are known."""
    name, program = f"{release.name}/{workload}", Program(release, workload, args.work)
    try:
        trial = Trial(program, args.cachectl)
        if args.only in (None, "damage"):
            trial.run()
        if args.only in (None, "shipping"):
            Shipment(trial).check()
        result = trial.result
        if args.only in (None, "exact") and release.producer == "numba":
            result.faults.update(faults_of_exact_cache(release, args.cachectl))
    except RuntimeError as error:
        result = Result(faults={"setup": str(error)})
    finally:
        program.close()
    lines = [f"{name}: {result.damaged_states} damaged states, {result.failing_states} that fail"]
    for state, fault in result.faults.items():
        lines.append(f"  {'known' if is_known_miss(name, state) else 'WRONG'}: {state}: {fault}")
    print("\n".join(lines), flush=True)
    return result, all(is_known_miss(name, state) for state in result.faults)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cachectl", type=Path, required=True, help="the binary to test")
    parser.add_argument("--work", type=Path, required=True, help="where starts are recorded")
    parser.add_argument("--fresh", action="store_true", help="forget the recorded starts")
    parser.add_argument("--only", choices=("damage", "shipping", "exact"), help="run one part")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("patterns", nargs="*", help="such as 'triton-*' or vllm-0.32/cpu")
    args = parser.parse_args()
    args.cachectl, args.work = args.cachectl.resolve(), args.work.resolve()

    def is_chosen(*names: str) -> bool:
        return any(fnmatchcase(name, it) for name in names for it in args.patterns or ["*"])

    trials = [(release, workload) for release in releases() for workload in release.workloads]
    trials = [(it, work) for it, work in trials if is_chosen(it.name, f"{it.name}/{work}")]
    if not trials:
        parser.error("no release in releases.txt matches")
    for release, workload in trials:
        release.install()
        if args.fresh:
            shutil.rmtree(args.work / release.name / workload, ignore_errors=True)
    with ThreadPoolExecutor(args.jobs) as pool:
        results, verdicts = zip(*pool.map(lambda trial: run(*trial, args), trials), strict=True)
    print(
        f"{len({release for release, _ in trials})} releases, {len(trials)} workloads, "
        f"{sum(it.damaged_states for it in results)} damaged states, "
        f"{sum(it.failing_states for it in results)} that fail, "
        f"{sum(len(it.faults) for it in results)} that cachectl gets wrong"
    )
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
