"""Compiles many different functions with one producer. Usage: drawn_kernels.py PRODUCER COUNT."""

import importlib
import random
import sys
import tempfile
from pathlib import Path
from typing import Any

PRODUCER, COUNT = sys.argv[1], int(sys.argv[2])
rng = random.Random(PRODUCER)


def expression(library: str, depth: int) -> str:
    if depth == 0:
        return rng.choice(["x", "y", f"(x + {rng.random():.4f})"])
    if rng.random() < 0.4:
        function = rng.choice(["sin", "cos", "exp", "abs"])
        return f"{library}.{function}({expression(library, depth - 1)})"
    left, right = expression(library, depth - 1), expression(library, rng.randrange(depth))
    return f"({left} {rng.choice('+-*')} {right})"


def triton_kernels() -> None:
    triton: Any = importlib.import_module("triton")
    target = importlib.import_module("triton.backends.compiler").GPUTarget("cuda", 80, 32)
    lines = ["import triton, triton.language as tl"]
    for n in range(COUNT):
        lines += [f"@triton.jit\ndef k{n}(p, q):\n    at = tl.arange(0, {64 << n % 4})"]
        lines += ["    x, y = tl.load(p + at), tl.load(q + at)"]
        lines += [f"    tl.store(p + at, {expression('tl', 2 + n % 4)})"]
    with tempfile.TemporaryDirectory() as home:
        Path(home, "drawn.py").write_text("\n".join(lines))
        sys.path.append(home)
        for name, kernel in vars(importlib.import_module("drawn")).items():
            if name.startswith("k"):
                source = triton.compiler.ASTSource(kernel, {"p": "*fp32", "q": "*fp32"})
                triton.compile(source, target=target)


def jax_functions() -> None:
    jax: Any = importlib.import_module("jax")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    values = importlib.import_module("numpy").ones((16, 16), "f4")
    for n in range(COUNT):
        function = eval(
            f"lambda x, y: ({expression('np', 2 + n % 4)} @ y).sum()", {"np": jax.numpy}
        )
        jax.jit(function)(values, values)


def torch_graphs() -> None:
    torch: Any = importlib.import_module("torch")
    for n in range(COUNT):
        function = eval(f"lambda x, y: {expression('torch', 2 + n % 4)}.sum(0)", {"torch": torch})
        torch.compile(function)(torch.ones(16, 64), torch.ones(16, 64))


{"triton": triton_kernels, "jax": jax_functions, "torch": torch_graphs}[PRODUCER]()
