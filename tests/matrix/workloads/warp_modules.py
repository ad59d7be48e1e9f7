"""Runs a kernel on the CPU, and has Warp load it for a GPU, as PTX and as a cubin.

With --tiles it loads a product of tiles instead, which links one of NVIDIA's libraries. There is no
GPU, so that part of the answer is a hash of the binaries that would be handed to its driver.
"""

import hashlib
import sys
from pathlib import Path
from unittest import mock

import warp as wp

wp.config.quiet = True
wp.init()
context = sys.modules.get("warp._src.context") or sys.modules["warp.context"]
build = sys.modules.get("warp._src.build") or sys.modules["warp.build"]


def load_for_gpu(module, output):
    gpu = mock.Mock(is_cpu=False, is_cuda=True, arch=80, is_cubin_supported=True)
    gpu.get_cuda_compile_arch.return_value = 80
    gpu.get_cuda_output_format.return_value = output
    gpu._get_cuda_arch_suffix.return_value = ""
    wp.config.cuda_output, wp.config.ptx_target_arch = output, 80
    with (
        mock.patch.object(context.runtime, "get_device", return_value=gpu),
        mock.patch.object(context, "ModuleExec"),
        mock.patch.object(wp, "is_cuda_available"),
        mock.patch.object(build, "load_cuda") as load,
    ):
        module.load(gpu)
    return hashlib.sha256(Path(load.call_args.args[0]).read_bytes()).hexdigest()[:16]


if "--tiles" in sys.argv:

    @wp.kernel(enable_backward=False)
    def square(values: wp.array2d(dtype=float)):
        tile = wp.tile_load(values, shape=(4, 4))
        product = wp.tile_zeros(shape=(4, 4), dtype=float)
        wp.tile_matmul(tile, tile, product)
        wp.tile_store(values, product)

    square.module.options["enable_backward"] = False
    cached = load_for_gpu(square.module, "ptx")
    # A hit does not open the library, so the module is also built once more.
    wp.config.cache_kernels = False
    load_for_gpu(square.module, "ptx")
    print("ANSWER", cached)
else:

    @wp.kernel
    def double(values: wp.array(dtype=float)):
        values[wp.tid()] = values[wp.tid()] * 2.0

    values = wp.array([1.0, 2.0], dtype=float, device="cpu")
    wp.launch(double, dim=2, inputs=[values], device="cpu")
    binaries = [load_for_gpu(double.module, output) for output in ("ptx", "cubin")]
    print("ANSWER", values.numpy().tolist(), binaries)
