"""Generates programs that use each feature of Numba's that can be cached."""

from numba_pairs import pairs

PAIRS = pairs()

HEAD = """import collections, enum
import numpy as np
from numba import cfunc, guvectorize, jit, literal_unroll, njit, objmode, prange, stencil, types
from numba import vectorize
from numba.experimental import structref
from numba.extending import intrinsic, overload, overload_method, register_jitable
from numba.typed import Dict, List
def kept(function): return njit(cache=True)(function)
def fleeting(function): return njit(function)
"""

# By the directory that they are imported from. The last is the script's own.
MODULES = {
    "venv/lib/python3.11/site-packages": ["installed", "other.epsilon"],
    "checkout": ["editable.zeta"],
    "project": ["alpha", "beta", "pkg.gamma", "pkg.sub.delta"],
}

# Features that differ only in how one function is written. VALUE stands for an integer expression
# in x, NAME for the function's name, and JIT for its decorator.
TEMPLATES = {
    "plain": "@JIT\ndef NAME(x): return VALUE\n",
    "options": "@njit(cache=True, nogil=True, fastmath=True)\ndef NAME(x): return VALUE\n",
    "signature": "@njit('i8(i8)', cache=True)\ndef NAME(x): return VALUE\n",
    "default": "@JIT\ndef NAME(x, more=3): return more + VALUE\n",
    "inlined": "@njit(cache=True, inline='always')\ndef NAME(x): return VALUE\n",
    "recursive": "@JIT\ndef NAME(x): return VALUE if x < 4 else NAME(x % 6 - 2) + 1\n",
    "ufunc": "@vectorize(['i8(i8)'], cache=True)\ndef NAME(x): return VALUE\n",
    "lazy_ufunc": "@vectorize(cache=True)\ndef NAME(x): return VALUE\n",
    "parallel": """@njit(cache=True, parallel=True)
def NAME(x):
    t = 0
    for i in prange(3): t += x * 7 + 1
    return t + VALUE
""",
    "generator": """@njit(cache=True)
def NAME_steps(x):
    for i in range(3): yield i + VALUE
@njit(cache=True)
def NAME(x):
    t = 0
    for step in NAME_steps(x): t += step
    return t
""",
    "gufunc": """@guvectorize(['void(i8[:], i8[:])'], '(n)->(n)', cache=True)
def NAME_all(a, out):
    x = a[0]
    out[0] = VALUE
print(NAME_all(np.full(1, 5)))
@JIT
def NAME(x): return x + 1
""",
    "parallel_ufunc": """@vectorize(['i8(i8)'], cache=True, target='parallel')
def NAME_all(x): return VALUE
print(NAME_all(np.full(2, 5)))
@JIT
def NAME(x): return x + 2
""",
    "cfunc": """@cfunc('int64(int64)', cache=True)
def NAME_c(x): return VALUE
print(NAME_c.ctypes(5))
@JIT
def NAME(x): return x + 3
""",
    "object_mode": """@jit(cache=True, forceobj=True, looplift=False)
def NAME_object(x): return VALUE
print(NAME_object(5))
@JIT
def NAME(x):
    with objmode(y='int64'): y = len(str(x))
    return y + VALUE
""",
    "stencil": """@stencil
def NAME_kernel(a): return a[-1] + a[1]
@JIT
def NAME(x): return NAME_kernel(np.arange(3) + x)[1] + VALUE
""",
    "overload": """def NAME_stub(x): return 0
@overload(NAME_stub, jit_options={'cache': True})
def NAME_overload(x):
    def impl(x): return VALUE
    return impl
@overload_method(types.Integer, 'NAME_method')
def NAME_method(x):
    def impl(x): return VALUE
    return impl
@JIT
def NAME(x): return NAME_stub(x) + x.NAME_method()
""",
    "jitable": """@register_jitable(cache=True)
def NAME_helper(x): return VALUE
@intrinsic
def NAME_twice(context, x): return x(x), lambda _, builder, __, args: builder.add(args[0], args[0])
@JIT
def NAME(x): return NAME_twice(NAME_helper(x))
""",
    "containers": """@JIT
def NAME(x):
    items, table = List([x]), Dict()
    table[items[0]] = VALUE
    return table[x]
""",
    "records": """NAME_Pair = collections.namedtuple('NAME_Pair', 'a b')
class NAME_Side(enum.IntEnum): LEFT = 1
NAME_table = np.arange(4)
@JIT
def NAME(x):
    t = NAME_Pair(NAME_table[x % 4], VALUE).b + NAME_Side.LEFT.value
    for item in literal_unroll((1, 2.0)): t += int(item)
    return t
""",
    "structref": """@structref.register
class NAME_BoxType(types.StructRef): pass
class NAME_Box(structref.StructRefProxy): pass
structref.define_proxy(NAME_Box, NAME_BoxType, ['item'])
@JIT
def NAME(x): return NAME_Box(VALUE).item
""",
    "exception": """@JIT
def NAME_check(x):
    if x == 5: raise ValueError('five')
    return x
@JIT
def NAME(x):
    try: return NAME_check(x)
    except Exception: return VALUE
""",
    "inner": """@JIT
def NAME(x):
    def inner(y): return y * x
    return inner(VALUE) % 10007
""",
    # The overload for the narrow type cannot be loaded, which a cached caller hides.
    "retyped": """@njit(cache=True)
def NAME_root(a, i):
    if a[i] != i: a[i] = NAME_root(a, a[i])
    return a[i]
@njit(cache=True)
def NAME(x): return x + np.int64(NAME_root(np.zeros(1, np.uint64), np.uint32(0)))
""",
}
NAMESAKES = ["closure", "lambda", "arms", "twice"]
# Two functions that agree only if one process compiled both. The second may be in a later package.
HALVES = ["pair", "sibling", "inherited", "table", "dtypes"]
KINDS = [*TEMPLATES, *NAMESAKES * 2, *HALVES * 4, "generator", "parallel", "plain"]


class Program:
    """Modules of functions from an integer to an integer, each free to call earlier ones."""

    def __init__(self, rng):
        self.rng, self.files, self.calls, self.kinds = rng, {}, [], []
        self.second_halves, self.checks = [], []
        roots = [root for root in MODULES if root == "project" or rng.random() < 0.4]
        places = [(root, module) for root in roots for module in MODULES[root]]
        chosen = sorted(rng.sample(places, rng.randint(1, 3)), key=places.index)
        self.roots = sorted({root for root, _ in chosen} | {"project"})
        imports = ""
        for root, module in [*chosen, ("project", "main")]:
            self.text = HEAD + imports
            for _ in range(rng.randint(1, 2)):
                self.add(rng.choice(KINDS))
            if module == "main" and not self.calls:
                self.add("plain")
            while self.second_halves and (module == "main" or rng.random() < 0.5):
                self.second_halves.pop()()
            imports += f"from {module} import *\n"
            parts = module.split(".")
            for depth in range(1, len(parts)):
                self.files["/".join([root, *parts[:depth], "__init__.py"])] = ""
            self.files["/".join([root, *parts]) + ".py"] = self.text
        used = rng.sample(self.calls, rng.randint(len(self.calls) * 2 // 3, len(self.calls)))
        both = " + 7 * ".join(f"{rng.choice(self.calls)}(x)" for _ in range(3))
        self.files["project/main.py"] += (
            f"def top(x): return {both}\n"
            f"print({', '.join(f'{name}(5)' for name in used)}, {self.jit(0.5)}(top)(5))\n"
            f"print({', '.join(self.checks)})\n"
        )

    def jit(self, cached=0.9):
        """Numba's decorator, or one of the program's own whose name does not give it away."""
        is_cached = self.rng.random() < cached
        if self.rng.random() < 0.25:
            self.kinds.append("own decorator")
            return "kept" if is_cached else "fleeting"
        return f"njit(cache={is_cached})"

    def value(self):
        """Now and then too long for LLVM to inline, so that the symbol reaches the callers."""
        rng = self.rng
        callees = rng.sample(self.calls, min(len(self.calls), rng.choice([0, 0, 1, 2])))
        terms = [f"x * {rng.randint(2, 99)}", *(f"{name}(x)" for name in callees)]
        if rng.random() < 0.6:
            terms += [f"{rng.randint(999, 9999)} // (x * x + {n})" for n in range(1, 14)]
        return f"({' + '.join(terms)}) % 10007"

    def define(self, text, *names):
        self.text += text
        self.calls += names

    def add(self, kind):
        self.kinds.append(kind)
        name = f"f{len(self.calls)}"
        if kind not in TEMPLATES:
            return getattr(self, "add_" + kind)(name)
        text = TEMPLATES[kind].replace("NAME", name).replace("JIT", self.jit())
        return self.define(text.replace("VALUE", self.value()), name)

    def add_call(self, expression, cached=0.9):
        name = f"f{len(self.calls)}"
        self.define(f"@{self.jit(cached)}\ndef {name}(x): return {expression}\n", name)

    def add_pair(self, _, second_is_cached=0.9):
        first, second = self.rng.sample(self.rng.choice(PAIRS[self.rng.choice(sorted(PAIRS))]), 2)
        self.add_call(first)
        self.second_halves.append(lambda: self.add_call(second, second_is_cached))

    def add_sibling(self, name):
        self.add_pair(name, second_is_cached=0)

    def add_checked_halves(self, first, second, check):
        """`check` is printed last, and is all that calls these two."""
        self.text += first
        self.second_halves.append(lambda: self.define(second))
        self.checks.append(check)

    def add_inherited(self, _):
        name = f"nan{len(self.checks)}"
        body = f"(a): return {name}(a[0]) + 2 * {name}(a[1])\n"
        self.add_checked_halves(
            f"@{self.jit(0.7)}\ndef {name}(x): return np.isnan(x)\n"
            f"@{self.jit(1)}\ndef {name}_strict{body}",
            f"@njit(cache=True, fastmath=True)\ndef {name}_fast{body}",
            ", ".join(f"{name}_{half}(np.array([np.nan, 1]))" for half in ("strict", "fast")),
        )

    def add_table(self, _):
        name = f"table{len(self.checks)}"
        first, second = (f"@{self.jit(1)}\ndef {name}{it}(x): return {name}[x]\n" for it in "ab")
        made = f"{name} = np.random.default_rng().integers(1, 2**62, 8)\n"
        self.add_checked_halves(made + first, second, f"{name}a(5) == {name}b(5)")

    def add_dtypes(self, _):
        name = f"rows{len(self.checks)}"
        padding = "".join(f"    x += 0 * np.sin(x + {n}) * np.log(x + {n})\n" for n in range(1, 41))
        helper = f"@{self.jit(0.3)}\ndef {name}(rows, x):\n{padding}    return x * rows[0].price\n"
        first, second = (
            f"{name}{half}_type = np.dtype([(it, 'f8') for it in {fields}])\n"
            f"@{self.jit(1)}\ndef {name}{half}(x):\n"
            f"    rows = np.empty(1, {name}{half}_type); rows[0].price = 5; rows[0].size = 100\n"
            f"    return {name}(rows, x)\n"
            for half, fields in [("a", ("price", "size")), ("b", ("size", "price"))]
        )
        self.add_checked_halves(helper + first, second, f"{name}a(1.0), {name}b(1.0)")

    def add_closure(self, name):
        inner = (
            f"    @{self.jit()}\n    def inner(x): return n * {self.value()}\n    return inner\n"
        )
        made = f"{name}a, {name}b = make_{name}(2), make_{name}(3)\n"
        self.define(f"def make_{name}(n):\n{inner}{made}", name + "a", name + "b")

    def add_lambda(self, name):
        for alias in (name + "a", name + "b"):
            self.define(f"{alias} = {self.jit()}(lambda x: {self.value()})\n", alias)

    def add_arms(self, name):
        jit = self.jit()
        first, second = (
            f"        @{jit}\n        def arm(x): return {self.value()}\n" for _ in "ab"
        )
        made = f"{name}a, {name}b = make_{name}(True), make_{name}(False)\n"
        text = f"def make_{name}(first):\n    if first:\n{first}    else:\n{second}    return arm\n"
        self.define(text + made, name + "a", name + "b")

    def add_twice(self, name):
        for alias in (name + "a", name + "b"):
            text = f"@{self.jit()}\ndef {name}(x): return {self.value()}\n{alias} = {name}\n"
            self.define(text, alias)
