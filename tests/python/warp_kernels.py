"""Fills Warp's cache on the CPU, and prints each module named with "hit" or "miss"."""

import sys
from unittest import mock

import warp as wp

wp.config.quiet = True
wp.init()
build = sys.modules.get("warp._src.build") or sys.modules["warp.build"]


def double(values: wp.array(dtype=float)):
    values[wp.tid()] = values[wp.tid()] * 2.0


for name in sys.argv[1:]:
    values = wp.array([1.0, 2.0], dtype=float, device="cpu")
    with mock.patch.object(build, "build_cpu", wraps=build.build_cpu) as work:
        kernel = wp.Kernel(double, module=wp.get_module(name))
        wp.launch(kernel, dim=2, inputs=[values], device="cpu")
    assert values.numpy().tolist() == [2, 4]
    print(name, "miss" if work.called else "hit", flush=True)
