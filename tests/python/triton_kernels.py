"""Fills Triton's cache with no GPU, and prints each piece of work with "hit" or "miss".

Each argument is one piece: cuda[:WARPS], hip, n<NUMBER> for one of many kernels, host or tune.
"""

import sys
from unittest import mock

import triton
import triton.language as tl
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime import build

NVIDIA = GPUTarget("cuda", 80, 32)
HOST_MODULE = """#include <Python.h>
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "cuda_utils", NULL, -1, NULL};
PyMODINIT_FUNC PyInit_cuda_utils(void) { return PyModule_Create(&definition); }
"""


@triton.jit
def double(values, N: tl.constexpr):
    at = values + tl.arange(0, 64)
    tl.store(at, tl.load(at) * N)


def kernel(target, factor=2, warps=4):
    source = ASTSource(double, {"values": "*fp32", "N": "constexpr"}, {"N": factor})
    with mock.patch.object(source, "make_ir", wraps=source.make_ir) as work:
        compiled = triton.compile(source, target=target, options={"num_warps": warps})
    assert compiled.kernel.startswith(b"\x7fELF") and len(compiled.kernel) > 1000
    return work


def host():
    with mock.patch.object(build, "_build", wraps=build._build) as work:
        build.compile_module_from_src(HOST_MODULE, "cuda_utils")
    return work


def tune():
    configs = [triton.Config({"N": 2}), triton.Config({"N": 3})]
    tuner = triton.autotune(configs, key=[], do_bench=lambda *_, **__: None)(double)
    work = mock.Mock(
        side_effect=lambda: setattr(tuner, "configs_timings", {c: [1] for c in configs})
    )
    driver = mock.Mock(**{"active.get_current_target.return_value": NVIDIA})
    with (
        mock.patch.object(sys.modules["triton.runtime.autotuner"], "driver", driver),
        mock.patch.object(sys.modules["triton.runtime.driver"], "driver", driver),
    ):
        tuner.check_disk_cache(("fp32",), configs, work)
    return work


for piece in sys.argv[1:]:
    kind, _, warps = piece.partition(":")
    if kind == "cuda":
        work = kernel(NVIDIA, warps=int(warps or 4))
    elif kind == "hip":
        work = kernel(GPUTarget("hip", "gfx942", 64))
    elif kind.startswith("n"):
        work = kernel(NVIDIA, factor=100 + int(kind[1:]))
    else:
        work = {"host": host, "tune": tune}[kind]()
    print(piece, "miss" if work.called else "hit", flush=True)
