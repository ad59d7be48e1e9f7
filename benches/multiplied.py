"""Large caches, made of copies of real entries under keys and hashes of their own."""

import base64
import hashlib
import json
import random
import zlib
from pathlib import Path

from producers import produce


def base32(data: bytes) -> str:
    return base64.b32encode(hashlib.sha256(data).digest()).decode().rstrip("=")


def write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


class TritonKernel:
    def __init__(self, scratch: Path) -> None:
        produce("triton-3.9", "triton_kernels.py", "cuda", TRITON_CACHE_DIR=scratch / "kernel")
        (self.home,) = (scratch / "kernel").iterdir()
        self.files = {file.name: file.read_bytes() for file in self.home.iterdir()}
        self.hash = json.loads(self.files["double.json"])["hash"].encode()

    def copy(self, cache: Path, number: int) -> Path:
        seed = str(number).encode()
        home, own_hash = cache / base32(seed), hashlib.sha256(seed).hexdigest().encode()
        home.mkdir(parents=True)
        for name, data in self.files.items():
            data = data.replace(self.hash, own_hash).replace(bytes(self.home), bytes(home))
            (home / name).write_bytes(data)
        return home


def jax_entries(scratch: Path, cache: Path, count: int, compression: str) -> None:
    variables = {"JAX_COMPILATION_CACHE_DIR": scratch / compression, "TMPDIR": scratch}
    without = "1" if compression == "zlib" else ""
    movable = {"JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES": "none"}
    produce("jax-0.10", "jax_models.py", WITHOUT_ZSTD=without, **variables, **movable)
    real = [(file.name, file.read_bytes()) for file in (scratch / compression).glob("*-cache")]
    if compression == "zlib":
        zlib.decompress(real[0][1])
    for number in range(count):
        name, data = real[number % len(real)]
        write(cache / f"{name.split('-')[0]}-{number:064x}-cache", data)


def inductor_root(scratch: Path, root: Path, files: int) -> None:
    """Six files a graph: two pickles, the wrapper, and a kernel's source, library and lock."""
    real = scratch / "inductor"
    produce("torch-2.16", "torch_graphs.py", "relu", TORCHINDUCTOR_CACHE_DIR=real, TMPDIR=scratch)
    (graph,), (autograd,) = real.glob("fxgraph/*/*/*"), real.glob("aotautograd/*/*")
    (wrapper,), (source,) = real.glob("??/*.py"), real.glob("??/*.main.cpp")
    kernel = source.name.split(".")[0]
    graph_bytes, autograd_bytes, code = (it.read_bytes() for it in (graph, autograd, wrapper))
    built = {it: (source.parent / f"{kernel}.main.{it}").read_bytes() for it in ("cpp", "so")}

    def name_of(data: bytes) -> str:
        return base32(data)[:51].lower()

    rng = random.Random(0)
    for number in range(-(-files // 6)):
        key, own_code = name_of(rng.randbytes(8)), code + f"\n# {number}".encode()
        code_key = "c" + name_of(own_code.strip())
        write(root / code_key[1:3] / f"{code_key}.py", own_code)
        data = graph_bytes.replace(graph.parent.name.encode(), f"f{key}".encode())
        write(root / "fxgraph" / key[:2] / f"f{key}" / name_of(data), data)
        data = autograd_bytes.replace(graph.parent.name.encode(), f"f{key}".encode())
        write(root / "aotautograd" / f"a{key}" / name_of(data), data)
        for suffix, data in built.items():
            own = data.replace(kernel.encode(), f"c{key}".encode())
            write(root / key[:2] / f"c{key}.main.{suffix}", own)
        write(root / "locks" / f"c{key}.lock", b"")
