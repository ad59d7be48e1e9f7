"""Compiles a kernel for NVIDIA and AMD, builds the host's modules, and tunes.

There is no GPU, so the answer is a hash of the binaries that would be handed to its driver.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import triton
import triton.language as tl
from triton.compiler import ASTSource

RELEASE = tuple(int(number) for number in triton.__version__.split(".")[:2])


@triton.jit
def scale(values):
    at = values + tl.arange(0, 64)
    tl.store(at, tl.load(at) * 2)


def stand_in_for_the_driver():
    """Host modules are linked with an empty library. None of their calls into it is ever made."""
    library = Path.home() / "libcuda.so.1"
    if not library.exists():
        subprocess.run(["gcc", "-shared", "-xc", "/dev/null", "-o", library], check=True)
        library.with_suffix("").symlink_to(library.name)
    os.environ["TRITON_LIBCUDA_PATH"] = str(library.parent)
    sys.setdlopenflags(os.RTLD_LAZY)


def compile_before_release_3():
    import triton.common.build as build

    build.libcuda_dirs = lambda: [os.environ["TRITON_LIBCUDA_PATH"]]
    sys.modules["torch"] = mock.Mock(**{"version.hip": None})
    sys.modules["triton.compiler.compiler"].driver = mock.Mock(binary_ext="cubin")
    sys.modules["triton.runtime.driver"].CudaUtils()
    return [triton.compile(ASTSource(scale, {0: "*fp32"}), target=("cuda", 80)).kernel]


def compile_for_both_vendors():
    from triton.backends.compiler import GPUTarget
    from triton.backends.nvidia.driver import CudaUtils

    CudaUtils()
    source = ASTSource(scale, {0 if RELEASE < (3, 2) else "values": "*fp32"})
    targets = [GPUTarget("cuda", 80, 32)]
    # Earlier releases bring no linker for AMD.
    if RELEASE >= (3, 5):
        targets.append(GPUTarget("hip", "gfx942", 64))
    return [triton.compile(source, target=target).kernel for target in targets]


def tune():
    from triton.backends.compiler import GPUTarget

    configs = [triton.Config({}, num_warps=2), triton.Config({}, num_warps=4)]
    tuner = triton.autotune(configs, key=[], do_bench=lambda *_, **__: None)(scale)

    def measure():
        tuner.configs_timings = {config: [config.num_warps] for config in configs}
        tuner.cache[("fp32",)] = configs[0]

    driver = mock.Mock(**{"active.get_current_target.return_value": GPUTarget("cuda", 80, 32)})
    sys.modules["triton.runtime.autotuner"].driver = driver
    sys.modules["triton.runtime.driver"].driver = driver
    tuner.check_disk_cache(("fp32",), configs, measure)
    return tuner.cache[("fp32",)].num_warps


stand_in_for_the_driver()
binaries = compile_for_both_vendors() if RELEASE >= (3, 0) else compile_before_release_3()
best = tune() if RELEASE >= (3, 4) else None
print("ANSWER", hashlib.sha256(b"".join(binaries)).hexdigest()[:16], best)
