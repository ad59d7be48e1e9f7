"""Has numba.cuda's own cache save or load a kernel. With no GPU, the device and code are stubs."""

from unittest import mock

import numba
from numba.cuda import codegen, descriptor, dispatcher


def fill(values):
    values[0] = 1


CAPABILITY = (9, 0)
signature = (numba.int32[::1],)
target = descriptor.cuda_target.target_context
codegen.devices.get_context = lambda: mock.Mock(device=mock.Mock(compute_capability=CAPABILITY))
codegen.runtime.runtime.get_version = lambda: (12, 8)

cache = dispatcher.CUDACache(fill)
if not cache.load_overload(signature, target):
    code = ([""], {CAPABILITY: ""}, {CAPABILITY: b""}, {}, None, {}, False)
    library = codegen.CUDACodeLibrary._rebuild(target.codegen(), "fill", "fill", *code)
    typed = numba.void(*signature)
    kernel = dispatcher._Kernel._rebuild(False, "fill", typed, library, False, False, None, [])
    kernel.target_context = target
    cache.save_overload(signature, kernel)
