"""Rewrites samples/ with real Numba and mlir-opt. Run it with a Python that has Numba 0.68."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

SAMPLES = Path(__file__).resolve().parent.parent / "samples"
PIPELINE = """
func.func @execute(%a: i64, %b: i64) -> i64 {
  %sum = arith.addi %a, %b : i64
  return %sum : i64
}
"""


def run_kernels(project: Path) -> None:
    # A relative file name and a generic CPU keep the author's machine out of the cache.
    code = "exec(compile(open('kernels.py').read(), 'kernels.py', 'exec'))"
    env = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": ""}
    subprocess.run([sys.executable, "-B", "-c", code], cwd=project, env=env, check=True)


def write_blob(path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    command = ["mlir-opt-19", "--emit-bytecode", "-o", str(path)]
    subprocess.run(command, input=PIPELINE, text=True, check=True)


def make_healthy(project: Path) -> None:
    for cache in ("__pycache__", "nautilus"):
        shutil.rmtree(project / cache, ignore_errors=True)
    run_kernels(project)
    blob = project / "nautilus" / "5d1c0f3a9b7e2c48.mlirbc"
    write_blob(blob)
    Path(f"{blob}.sym").write_text("nautilus.mlirbc.sym.v2\nexecute\t0x401000\n")


def make_damaged(project: Path, healthy: Path) -> None:
    shutil.rmtree(project, ignore_errors=True)
    project.mkdir()
    source, cache = project / "kernels.py", project / "__pycache__"
    original = (healthy / "kernels.py").read_text()

    # An earlier edit left `total` behind at another line, and old code under `discount`.
    earlier = original.replace("price * 0.5\n", "price * 0.9\n\n")
    source.write_text(earlier)
    run_kernels(project)
    old_code = next(cache.glob("kernels.discount-*.nbc")).read_bytes()
    for file in cache.glob("*.shift-*"):
        file.unlink()
    source.write_text(original)
    run_kernels(project)
    next(cache.glob("kernels.discount-*.nbc")).write_bytes(old_code)

    # A cleaner took a kernel and left its wrapper, and a killed writer left a temporary file.
    for file in cache.glob("kernels.shift-*"):
        file.unlink()
    data = min(cache.glob("kernels.add-*.nbc"))
    Path(f"{data}.tmp.9c41d07be2a35f68").write_bytes(data.read_bytes()[:1024])

    blob = project / "nautilus" / "5d1c0f3a9b7e2c48.mlirbc"
    write_blob(blob)
    blob.write_bytes(blob.read_bytes()[:100])


make_healthy(SAMPLES / "healthy")
make_damaged(SAMPLES / "damaged", SAMPLES / "healthy")
