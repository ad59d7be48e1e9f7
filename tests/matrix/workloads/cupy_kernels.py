"""Compiles a plain kernel and a template with NVRTC, through CuPy's cache.

There is no GPU, so the answer is a hash of the binaries that would be handed to its driver.
"""

import ctypes
import hashlib
import sysconfig
from pathlib import Path
from unittest import mock

for library in sorted(Path(sysconfig.get_path("purelib")).glob("nvidia/*/lib/lib*.so.*")):
    if ".alt." not in library.name:
        ctypes.CDLL(library, ctypes.RTLD_GLOBAL)

from cupy.cuda import compiler  # noqa: E402

PLAIN = 'extern "C" __global__ void twice(float* x) { x[threadIdx.x] *= 2; }'
TEMPLATE = "template<int N> __global__ void scale(float* x) { x[threadIdx.x] *= N; }"
loaded = hashlib.sha256()


class Module:
    def load(self, binary):
        loaded.update(binary)

    def _set_mapping(self, mapping):
        self.mapping = mapping


compiler.function = mock.Mock(Module=Module)
compiler._get_arch_for_options_for_nvrtc = lambda arch=None: ("-arch=sm_80", "cubin")
compiler._compile_module_with_cache(PLAIN, (), arch="80")
compiler._compile_module_with_cache(TEMPLATE, (), arch="80", name_expressions=("scale<3>",))
print("ANSWER", loaded.hexdigest()[:16])
