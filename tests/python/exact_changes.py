"""Programs with one input that has two values, for `exact_oracle.py`.

A drawn program combines a kind of value, a route by which it reaches a global, and a function that
reads it. The listed ones are in `exact_cases.py`.
"""

from dataclasses import dataclass, field
from textwrap import dedent

IMPORTS = """\
import collections, enum, math, operator, os, sys
import numba, numpy as np
from numba import njit, types
from numba.extending import *
"""


@dataclass
class Case:
    name: str
    #: `@V@` stands for the value, in these and in the variables.
    files: dict
    values: tuple
    variables: dict = field(default_factory=dict)
    #: Whether a further start must compile nothing.
    is_cacheable: bool = True
    #: False if only the code differs, and not the output.
    output_differs: bool = True

    def texts(self, texts, which):
        return {name: text.replace("@V@", self.values[which]) for name, text in texts.items()}


KINDS = f"""{IMPORTS}
Pair = collections.namedtuple("Pair", "a b")
Turned = collections.namedtuple("Pair", "b a")
class Level(enum.IntEnum):
    LOW = 1
    HIGH = 2
@njit
def double(x): return 2 * x
@njit
def triple(x): return 3 * x
@register_jitable
def plus(x): return x + 1
@register_jitable
def minus(x): return x - 1
def table(last): return np.array([*range(2000), last])
def records(names): return np.array([(1.0, 2.0)], [(name, "f8") for name in names])
"""

#: Two values, and a float that is computed from `G` and `x`.
VALUES = {
    "int": ("1", "2", "x + G"),
    "int or float": ("1", "1.0", "x + (G + 2**60 - 2**60)"),
    "float": ("0.1", "0.1 + 2**-56", "x * G"),
    "zero's sign": ("0.0", "-0.0", "math.copysign(x, G)"),
    "bool": ("True", "False", "x + G"),
    "complex": ("1j", "2j", "x + G.imag"),
    "text": ("'ab'", "'abc'", "x + len(G)"),
    "bytes": ("b'a'", "b'b'", "x + G[0]"),
    "none": ("None", "3", "x + (G is None)"),
    "tuple": ("(1, 2)", "(1, 3)", "x + G[1]"),
    "nested tuple": ("(1, (2.0, 3))", "(1, (2.5, 3))", "x + G[1][0]"),
    "named tuple": ("Pair(1, 2)", "Turned(1, 2)", "x + G.a"),
    "enum": ("Level.LOW", "Level.HIGH", "x + G.value"),
    "scalar": ("np.float32(0.1)", "np.float64(np.float32(0.1))", "x + G * G"),
    "time": ("np.timedelta64(1, 's')", "np.timedelta64(1, 'm')", "x + G / SECOND"),
    "array": ("table(1)", "table(2)", "x + G[-1]"),
    "array's order": ("np.eye(2, 3)", "np.eye(2, 3, order='F')", "x + G.strides[0]"),
    "array's shape": ("np.ones((2, 3))", "np.ones((3, 2))", "x + G.shape[0]"),
    "view": ("table(1)[::2]", "table(2)[::2]", "x + G[-1]"),
    "arrays in a tuple": ("(table(1), 1)", "(table(2), 1)", "x + G[0][-1]"),
    "records": ("records('ab')", "records('ba')", "x + G[0].a"),
    "dtype": ("np.dtype('i1')", "np.dtype('i2')", "x + np.zeros(1, G).itemsize"),
    "NumPy's type": ("np.float32", "np.float64", "x + G(0.1)"),
    "Numba's type": ("numba.uint8", "numba.uint16", "x + G(300)"),
    "ufunc": ("np.sin", "np.cos", "G(x)"),
    "builtin": ("min", "max", "G(x, 0.5)"),
    "operator": ("operator.add", "operator.sub", "G(x, 0.5)"),
    "module": ("math", "np", "x + G.log2(x + 1) + G.floor(2.0**70)"),
    "dispatcher": ("double", "triple", "G(x)"),
    "jitable": ("plus", "minus", "G(x)"),
}

#: What stands before the function, how that names the value, and other files.
ROUTES = {
    "literal": ("G = @V@", "G", {}),
    "from import": ("from settings import G", "G", {"settings.py": "G = @V@"}),
    "star import": ("from settings import *", "G", {"settings.py": "G = @V@"}),
    "attribute": ("import settings", "settings.G", {"settings.py": "G = @V@"}),
    "alias": ("import settings as s", "s.H", {"settings.py": "G = @V@\nH = G"}),
    "subpackage": ("import conf.inner", "conf.inner.G", {"conf/inner.py": "G = @V@"}),
    "passed on": (
        "import relay",
        "relay.settings.G",
        {"relay.py": "import settings", "settings.py": "G = @V@"},
    ),
    "import_module": (
        "s = __import__('importlib').import_module('sett' + 'ings')",
        "s.G",
        {"settings.py": "G = @V@"},
    ),
    "module's __getattr__": (
        "import settings",
        "settings.G",
        {
            "settings.py": "_V = @V@\ndef __getattr__(name):\n    return globals()['_V'] "
            "if name == 'G' else getattr(object, name)"
        },
    ),
    "made module": ("s = type(os)('s')\ns.G = @V@", "s.G", {}),
    "patched module": ("import settings\nsettings.G = @V@", "settings.G", {"settings.py": "G = 0"}),
    "patched by another": (
        "import settings, patch",
        "settings.G",
        {"settings.py": "G = 0", "patch.py": "import settings\nsetattr(settings, 'G', @V@)"},
    ),
    "patched library": ("math.G = @V@", "math.G", {}),
    "patched NumPy": ("np.pi = @V@", "np.pi", {}),
    "builtins": ("import builtins\nbuiltins.G = @V@", "G", {}),
    "environment": ("G = eval(os.environ['VALUE'])", "G", {}),
    "file": ("G = eval(open('value.txt').read())", "G", {"value.txt": "@V@"}),
    "globals()": ("globals().update(G=@V@)", "G", {}),
    "exec": ("exec(open('value.txt').read())", "G", {"value.txt": "G = @V@"}),
    "global statement": ("def set_up():\n    global G\n    G = @V@\nset_up()", "G", {}),
    "class's attribute": ("class Config:\n    g = @V@\nG = Config().g", "G", {}),
    "after decorating": ("", "G", {"late.py": "import kernel\nkernel.G = @V@"}),
}

#: Each defines `f`, which takes a float. `USE` is the float that is computed.
READERS = {
    "jit": "@njit\ndef f(x): return USE",
    "cache=True": "@njit(cache=True)\ndef f(x): return USE",
    "signature": "@njit('f8(f8)')\ndef f(x): return USE",
    "callee": "@njit\ndef g(x): return USE\n@njit(cache=True)\ndef f(x): return g(x)",
    "fixed callee": "@njit('f8(f8)')\ndef g(x): return USE\n@njit\ndef f(x): return g(x)",
    "inlined": "@njit(inline='always')\ndef g(x): return USE\n@njit\ndef f(x): return g(x)",
    "inner": "@njit\ndef f(x):\n    def g(x): return USE\n    return g(x)",
    "comprehension": "@njit\ndef f(y): return [USE for x in (y, y)][0]",
    "recursive": "@njit\ndef f(x):\n    if x < 2: return USE\n    return f(x - 1)",
    "argument": "g, h = njit(lambda x: USE), njit(lambda g, x: g(x))\nf = lambda x: h(g, x)",
    "closure": """
        def make(g): return njit(lambda x: g(x))
        f = make(njit(lambda x: USE))""",
    "jitable": "@register_jitable\ndef g(x): return USE\n@njit\ndef f(x): return g(x)",
    "overload": """
        def g(x): raise NotImplementedError
        @overload(g)
        def _(x): return lambda x: USE
        @njit
        def f(x): return g(x)""",
    "overloaded method": """
        @overload_method(types.Float, "scaled")
        def _(x): return lambda x: USE
        @njit
        def f(x): return x.scaled()""",
    "vectorize": "@numba.vectorize(['f8(f8)'])\ndef f(x): return USE",
    "lazy vectorize": "@numba.vectorize\ndef f(x): return USE",
    "called ufunc": "@numba.vectorize\ndef g(x): return USE\n@njit\ndef f(x): return g(x)",
    "guvectorize": """
        @numba.guvectorize(["f8, f8[:]"], "()->()")
        def f(x, out): out[0] = USE""",
    "cfunc": "@numba.cfunc('f8(f8)')\ndef g(x): return USE\nf = g.ctypes",
    "called cfunc": "@numba.cfunc('f8(f8)')\ndef g(x): return USE\n"
    "@njit\ndef h(g, x): return g(x)\nf = lambda x: h(g, x)",
    "parallel": """
        @njit
        def g(x): return USE
        @njit(parallel=True)
        def f(x):
            total = 0.0
            for _ in numba.prange(2): total += g(x)
            return total""",
    "jitclass": """
        @numba.experimental.jitclass([("y", numba.float64)])
        class Box:
            def __init__(self, y): self.y = y
            def get(self, x): return USE
        @njit
        def f(x): return Box(x).get(x)""",
    "exec'ed": "exec('''def f(x): return USE''')\nf = njit(f)",
}
DECORATED_EAGERLY = (
    "signature",
    "fixed callee",
    "vectorize",
    "guvectorize",
    "cfunc",
    "called cfunc",
)


def combine(value, route, reader):
    (*values, use), (before, name, others) = VALUES[value], ROUTES[route]
    use = use.replace("G", name)
    start = "from kinds import *\nSECOND = np.timedelta64(1, 's')\n"
    files = {it: start + text if it.endswith(".py") else text for it, text in others.items()}
    files["kinds.py"] = KINDS
    files["kernel.py"] = f"{start}{before}\n{dedent(READERS[reader]).replace('USE', use)}\n"
    late = "import late\n" * ("late.py" in files)
    files["main.py"] = f"import kernel\n{late}print(float(kernel.f(1.25)).hex())\n"
    variables = {"VALUE": "@V@"} if route == "environment" else {}
    # Numba refers to a view by its address, and the key runs no code of a module for an overload.
    is_computed = route == "module's __getattr__" and reader.startswith("overload")
    is_cacheable = value != "view" and not is_computed
    return Case(f"{value}, by {route}, in {reader}", files, tuple(values), variables, is_cacheable)


def drawn(rng, count):
    """Each kind, route and reader comes up before any comes up twice."""
    columns = [rng.sample(list(it), len(it)) * count for it in (VALUES, ROUTES, READERS)]
    for value, route, reader in list(zip(*columns, strict=False))[:count]:
        is_too_late = route == "after decorating" and reader in DECORATED_EAGERLY
        yield combine(value, route, "jit" if is_too_late else reader)
