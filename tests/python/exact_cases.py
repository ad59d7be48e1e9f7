"""The listed programs of `exact_oracle.py`: inputs other than globals, and orders of events."""

from textwrap import dedent

from exact_changes import IMPORTS, Case

CASES = []


def case(name, values, main, files=(), **options):
    texts = {it: IMPORTS + dedent(text) for it, text in {"main.py": main, **dict(files)}.items()}
    CASES.append(Case(name, texts, values, **options))


CALL = "\n@njit(cache=True)\ndef f(x): return helper(x)\nprint(f(1.0))\n"
DIVIDE = """
def attempt(function, *arguments):
    try: print(function(*arguments))
    except Exception as error: print(type(error).__name__, error.args)
"""
TOOLS = {"tools.py": DIVIDE}

# Code.
case(
    "a callee in another package",
    ("+", "-"),
    "from lib.calc import helper" + CALL,
    {"lib/calc.py": "@njit(cache=True)\ndef helper(x): return x @V@ 1"},
)
case(
    "arguments that Numba can type only once it has compiled",
    ("1", "2"),
    """
@numba.cfunc("f8(f8)")
def step(x): return x + @V@
class Address(types.WrapperAddressProtocol):
    def __wrapper_address__(self): return step.address
    def signature(self): return types.float64(types.float64)
@njit
def call(function): return function(1.0)
@njit
def call_first(functions): return functions[0](2.0)
print(call(Address()), call(step), call_first((step, step)))""",
)
case(
    "a function of NumPy that is named like one of inspect",
    ("1", "2"),
    "@njit\ndef helper(x): return np.stack((np.full(1, x), np.full(1, @V@.0))).sum()" + CALL,
)
case(
    "a lazy import in an overload",
    ("1", "2"),
    """
def helper(x): pass
@overload(helper)
def _(x):
    from settings import STEP
    return lambda x: x + STEP"""
    + CALL,
    {"settings.py": "STEP = @V@"},
    is_cacheable=False,
)
case(
    "an overload that reads a table",
    ("1", "2"),
    """
TABLE = {types.float64: [@V@]}
def helper(x): pass
@overload(helper)
def _(x):
    step = TABLE[x][0]
    return lambda x: x + step"""
    + CALL,
)
case(
    "an overload that reads an object",
    ("1", "2"),
    """
class Config:
    def __init__(self): self.base = @V@
    @property
    def step(self): return self.base * 2
CONFIG = Config()
def helper(x): pass
@overload(helper)
def _(x):
    step = CONFIG.step
    return lambda x: x + step"""
    + CALL,
)
case(
    "an overload that reads the environment",
    ("1", "2"),
    """
def helper(x): pass
@overload(helper)
def _(x):
    step = int(os.environ["STEP"])
    return lambda x: x + step"""
    + CALL,
    variables={"STEP": "@V@"},
    is_cacheable=False,
)
case(
    "an overload that reads a file",
    ("1", "2"),
    """
def helper(x): pass
@overload(helper)
def _(x):
    step = int(open("step.py").read()[-1])
    return lambda x: x + step"""
    + CALL,
    {"step.py": "# @V@"},
    is_cacheable=False,
)
case(
    "an overload of NumPy's function",
    ("1", "2"),
    """
import extension
@njit
def f(x): return np.polyder(x)
print(f(1.0))""",
    {"extension.py": "@overload(np.polyder)\ndef _(p): return lambda p: p + @V@"},
)
case(
    "an overloaded operator",
    ("1", "2"),
    """
@overload(operator.matmul)
def _(a, b):
    if a == types.float64: return lambda a, b: a * b + @V@
@njit
def f(x): return x @ x
print(f(1.0))""",
)
case(
    "an overloaded attribute",
    ("1", "2"),
    """
@overload_attribute(types.Array, "middle")
def _(a): return lambda a: a[@V@]
print(njit(lambda a: a.middle)(np.arange(3)))""",
)
case(
    "an intrinsic",
    ("fadd", "fsub"),
    """
@intrinsic
def helper(_, x):
    return x(x), lambda context, builder, signature, args: builder.@V@(args[0], args[0])"""
    + CALL,
)
case(
    "a lowering",
    ("fadd", "fsub"),
    """
def helper(x): pass
@type_callable(helper)
def _(context): return lambda x: x
@lower_builtin(helper, types.Float)
def _(context, builder, signature, args): return builder.@V@(args[0], args[0])"""
    + CALL,
)
case(
    "a type of the user's",
    ("'lo', 'hi'", "'hi', 'lo'"),
    """
from numba.core import cgutils
class Span:
    lo, hi = 1.0, 2.0
class SpanType(types.Type):
    def __init__(self): super().__init__("Span")
typeof_impl.register(Span)(lambda value, c: SpanType())
@register_model(SpanType)
class Model(models.StructModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, [("lo", types.float64), ("hi", types.float64)])
make_attribute_wrapper(SpanType, "lo", "lo")
@unbox(SpanType)
def _(kind, value, c):
    span = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    for field, name in zip(("lo", "hi"), (@V@)):
        setattr(span, field, c.pyapi.float_as_double(c.pyapi.object_getattr_string(value, name)))
    return NativeValue(span._getvalue())
print(njit(lambda span: span.lo)(Span()))""",
)
case(
    "a structref",
    ("1", "2"),
    """
from point import Point
@njit
def f(point): return point.moved()
print(f(Point(1.0)))""",
    {
        "point.py": """
from numba.experimental import structref
@structref.register
class PointType(types.StructRef): pass
class Point(structref.StructRefProxy): pass
structref.define_proxy(Point, PointType, ["x"])
@overload_method(PointType, "moved")
def _(self): return lambda self: self.x + @V@"""
    },
)
case(
    "a jitclass's fields",
    ("int8", "int16"),
    """
@numba.experimental.jitclass([("n", numba.@V@)])
class Counter:
    def __init__(self, n): self.n = n
    @property
    def twice(self): return 2 * self.n
@njit
def f(counter): return counter.twice
@njit
def make(n): return Counter(n)
print(f(Counter(300)), make(300).twice, isinstance(make(1), Counter))""",
    is_cacheable=False,
)
case(
    "a stencil",
    ("1", "2"),
    """
STEP = @V@
@numba.stencil
def smooth(a): return a[-1] + STEP
print(njit(lambda a: smooth(a))(np.ones(3)))""",
)
case(
    "a generator",
    ("1", "2"),
    """
@njit
def numbers():
    yield @V@
print(list(numbers()), njit(lambda: [it for it in numbers()])())""",
)
case(
    "object mode",
    ("1", "2"),
    """
def step(): return @V@
@njit
def f(x):
    with numba.objmode(y="i8"):
        y = step()
    return x + y
print(f(1), numba.jit(forceobj=True)(lambda: step())())""",
    is_cacheable=False,
)
case(
    "a C function",
    ("sin", "cos"),
    """
import ctypes
helper = ctypes.CDLL("libm.so.6").@V@
helper.argtypes, helper.restype = [ctypes.c_double], ctypes.c_double"""
    + CALL,
    is_cacheable=False,
)
case(
    "an address",
    ("1.0", "2.0"),
    """
DATA = np.array([@V@])
ADDRESS = DATA.ctypes.data
@intrinsic
def pointer(_, address):
    def build(context, builder, signature, args):
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))
    return types.voidptr(address), build
print(njit(lambda: numba.carray(pointer(ADDRESS), 1, np.float64)[0])())""",
    is_cacheable=False,
)
case(
    "a large array",
    ("1", "2"),
    """
BIG = np.zeros(10**6)
BIG[-1] = @V@
print(njit(lambda: BIG[-1])())""",
    is_cacheable=False,
)
case(
    "a symbol of the process",
    ("sin", "cos"),
    """
import ctypes, llvmlite.binding
address = ctypes.cast(ctypes.CDLL("libm.so.6").@V@, ctypes.c_void_p).value
llvmlite.binding.add_symbol("users_own", address)
helper = types.ExternalFunction("users_own", numba.float64(numba.float64))"""
    + CALL,
)
case(
    "mutual recursion",
    ("1", "2"),
    """
@njit
def even(n): return @V@ if n == 0 else odd(n - 1)
@njit
def odd(n):
    if n == 0: return 0
    return even(n - 1)
print(odd(3))""",
    is_cacheable=False,
)
case(
    "a default",
    ("1", "2"),
    "@njit\ndef f(x, y=@V@): return x + y\nprint(f(1), njit(lambda: f(1))())",
)
case(
    "a literal argument",
    ("1", "2"),
    """
@njit
def f(n): return (10, 20, 30.5)[numba.literally(n)]
print(f(@V@))""",
)
case(
    "an exception",
    ("KeyError", "OSError"),
    """
class Refused(@V@): pass
@njit
def f(x): raise Refused("no", 3)
try: f(1)
except Refused as error: print(isinstance(error, KeyError), error.args)""",
)
case(
    "a returned class",
    ("a b", "b a"),
    """
Pair = collections.namedtuple("Pair", "@V@")
class Color(enum.Enum):
    RED = 1
pair, color = njit(lambda: (Pair(1, 2), Color.RED))()
print(pair.a, type(pair) is Pair, color is Color.RED)""",
)
case(
    "an argument's fields",
    ("ab", "ba"),
    """
rows = np.array([(1.0, 2.0)], [(name, "f8") for name in "@V@"])
print(njit(lambda rows: rows[0].a)(rows))""",
)
case(
    "an argument's enum",
    ("1", "2"),
    """
class Level(enum.IntEnum):
    LOW = @V@
print(njit(lambda level: level.value + Level.LOW)(Level.LOW))""",
)
case(
    "typed containers",
    ("1", "2"),
    """
from numba.typed import Dict, List
table, items = Dict.empty(types.int64, types.int64), List([1])
table[1] = 5
print(njit(lambda table, items: table[items[0]] + @V@)(table, items), len(items))""",
)

# Options and settings.
case(
    "error_model",
    ("python", "numpy"),
    "from tools import attempt\nattempt(njit(error_model='@V@')(lambda x: 1 / x), 0.0)",
    TOOLS,
)
case("fastmath", ("False", "True"), "print(njit(fastmath=@V@)(lambda x: x != x)(np.nan))")
case(
    "a callee's option",
    ("False", "True"),
    """
from tools import attempt
helper = njit(boundscheck=@V@)(lambda a: a[1])
attempt(njit(lambda a: helper(a)), np.zeros(2)[:1])""",
    TOOLS,
)
case(
    "locals",
    ("float32", "float64"),
    """
@njit(locals={"y": numba.@V@})
def helper(x):
    y = x / 3
    return y"""
    + CALL,
)
case("a callee's signature", ("f4(f4)", "f8(f8)"), "helper = njit('@V@')(lambda x: x / 3)" + CALL)
case(
    "a ufunc's loops",
    ("i8(i8)", "f8(f8)"),
    """
helper = numba.vectorize(["@V@"])(lambda x: x + 1)
print(njit(lambda x: helper(x))(1))""",
)
case(
    "a gufunc's layout",
    ("(n)->(n)", "(n)->()"),
    """
@numba.guvectorize(["f8[:], f8[:]"], "@V@")
def f(a, out): out[:] = a[0]
print(f(np.ones(2)))""",
)
case(
    "NUMBA_BOUNDSCHECK",
    ("0", "1"),
    "from tools import attempt\nattempt(njit(lambda a: a[1]), np.zeros(2)[:1])",
    TOOLS,
    variables={"NUMBA_BOUNDSCHECK": "@V@"},
)
case(
    "a setting in the program",
    ("0", "1"),
    """
from tools import attempt
numba.config.BOUNDSCHECK = @V@
attempt(njit(lambda a: a[1]), np.zeros(2)[:1])""",
    TOOLS,
)
case(
    "NUMBA_OPT",
    ("3", "0"),
    "print(njit(lambda x: x + 1)(1))",
    variables={"NUMBA_OPT": "@V@"},
    output_differs=False,
)
case(
    "Numba's version",
    ("1", "2"),
    """
numba.__version__ += "+@V@"
print(njit(lambda x: x + 1)(1))""",
    output_differs=False,
)
case(
    "NumPy's version",
    ("1", "2"),
    """
np.__version__ += "+@V@"
print(njit(lambda x: x + 1)(1))""",
    output_differs=False,
)
case(
    "a library's version",
    ("1.0", "2.0"),
    "from library import helper" + CALL,
    {
        "library/__init__.py": """
__version__ = "@V@"
IS_NEW = __version__ >= "2"
@njit(cache=True)
def helper(x): return x + 1 if IS_NEW else x"""
    },
)

# Orders of events. The value chooses the order, so the second start meets the first one's entries.
INHERITING = """
from tools import attempt
@njit
def helper(x): return 1 / x
@njit(error_model="numpy")
def lenient(x): return helper(x)
@njit(error_model="python")
def strict(x): return helper(x)
@njit
def outer(x): return strict(x)
for function in (@V@,): attempt(function, 0.0)"""
for orders in [
    ("lenient, strict", "strict, lenient"),
    ("lenient, helper", "helper, lenient"),
    ("lenient", "lenient, strict, helper"),
    ("outer", "lenient, outer"),
    ("lenient, outer", "outer"),
    ("strict, helper", "lenient, helper, outer"),
]:
    case(f"inherited options: {' / '.join(orders)}", orders, INHERITING, TOOLS)
CHANGING = """
G, TABLE = 1, np.ones(1)
@njit
def helper(): return G + TABLE[0]
@njit
def first(): return helper()
@njit
def second(): return helper() + 100 * G
def change():
    global G
    G += 1
def fill(): TABLE[0] += 10
def again(): helper.recompile()
for step in (@V@,): print(step())"""
for orders in [
    ("first, change, second", "change, second, first"),
    ("change, second", "first, change, second"),
    ("first", "first, change, second, helper"),
    ("first", "first, fill, second, helper"),
    ("first, fill, helper", "fill, helper, first"),
    ("helper, change, second", "change, helper, second"),
    ("first, change, again, second", "first, change, second"),
    ("first, again, change, second", "first, change, again, second"),
    ("first, change, helper", "first, change, again, helper, second"),
]:
    case(f"a global that changes: {' / '.join(orders)}", orders, CHANGING, is_cacheable=False)
case(
    "a ufunc that gains loops",
    ("first, second", "second, first"),
    """
twice = numba.vectorize(lambda x: x * 2)
call = njit(lambda x: twice(x))
first, second = lambda: call(1.5), lambda: twice(np.int8(100))
for step in (@V@): print(repr(step()), twice.types)""",
)
case(
    "a function that is defined again",
    ("1, 2", "2, 1, 2"),
    """
for step in (@V@):
    exec(f"@njit\\ndef helper(x): return x + {step}\\n@njit\\ndef f(x): return helper(x)")
    print(f(0))""",
)
case(
    "the signatures of a helper",
    ("1", "1.0"),
    """
helper = njit(lambda x: x)
njit(lambda x: helper(x))(@V@)
print(helper.signatures)""",
    is_cacheable=False,
)
case(
    "a closed helper",
    ("1", "1.0"),
    """
helper = njit(lambda x: x)
njit(lambda x: helper(x))(@V@)
helper.disable_compile()
print(helper(2), njit(lambda: helper(2))())""",
    is_cacheable=False,
)
case(
    "inspecting",
    ("+", "*"),
    """
f = njit(lambda x: x @V@ x)
f(1.0)
print("fadd" in f.inspect_llvm(f.signatures[0]))""",
    is_cacheable=False,
)
case(
    "the compiler's notes",
    ("1", "1.0"),
    """
f = njit(lambda x: x)
f(@V@)
[overload] = f.overloads.values()
print(overload.type_annotation.typemap["x"], "pipeline_times" in overload.metadata)""",
    is_cacheable=False,
)
case(
    "a loop over a loaded generator",
    ("1", "2"),
    """
@njit
def rows(a):
    for at in range(len(a)): yield a[at:] * 2
print(list(rows(np.ones(2))), njit(lambda a: [it.sum() + @V@ for it in rows(a)])(np.ones(2)))""",
)
WRITTEN = """
import settings
STEP_A = @V@
def helper(x): pass
@overload(helper)
def _(x):
    names = {}
    exec(f"def add(x): return x + TEXT", globals(), names)
    return names["add"]
@njit
def f(x): return helper(x)"""
for text, is_cacheable in [
    ("STEP_{chr(65)}", True),
    ("{eval('STEP_' + chr(65))}", True),
    ("settings.STEP", False),
    ("{eval('__import__(NAME).STEP', dict(NAME='sett' + 'ings'))}", False),
]:
    written = WRITTEN.replace("TEXT", text).replace("@V@", "@V@" if is_cacheable else "0")
    case(
        f"an overload that is written as text: {text}",
        ("1", "2"),
        "from written import f\nprint(f(1))",
        {"written.py": written, "settings.py": "STEP = @V@"},
        is_cacheable=is_cacheable,
    )


# What Python in the compiler can read. `step` is evaluated by an overload.
READING = """
{setup}
def helper(x): pass
@overload(helper)
def _(x):
    step = {step}
    return lambda x: x + step"""
for name, setup, step in [
    ("an attribute of a function", "def tool(): pass\ntool.step = @V@", "tool.step"),
    ("an attribute of a dispatcher", "tool = njit(lambda: 0)\ntool.step = @V@", "tool.step"),
    ("an attribute set on NumPy", "np.users_step = @V@\nMODULES = [np]", "MODULES[0].users_step"),
    (
        "the level of a logger",
        "import logging\nLOG = logging.getLogger('app')\nLOG.setLevel(@V@)",
        "LOG.getEffectiveLevel()",
    ),
    (
        "the arguments of a type hint",
        "import typing\nHINT = typing.Literal[@V@]",
        "HINT.__args__[0]",
    ),
    (
        "a method of an enum",
        "class Mode(enum.Enum):\n    A = 0\n    def step(self): return @V@",
        "Mode.A.step()",
    ),
]:
    case(
        f"an overload that reads {name}", ("1", "2"), READING.format(setup=setup, step=step) + CALL
    )
case(
    "an overload that reads a computed global",
    ("1", "2"),
    READING.format(setup="A_STEP = @V@", step="globals()[chr(65) + '_STEP']") + CALL,
    is_cacheable=False,
)
case(
    "an overload that reads the number of threads",
    ("1", "2"),
    READING.format(setup="numba.set_num_threads(@V@)", step="numba.get_num_threads()") + CALL,
    variables={"NUMBA_NUM_THREADS": "2"},
    is_cacheable=False,
)
case(
    "an import that the compiler never reaches",
    ("1", "2"),
    """
def helper(x): pass
@overload(helper)
def _(x):
    if x == types.int8:
        import noisy
    return lambda x: x + @V@"""
    + CALL,
    {"noisy.py": "print('imported')"},
)
case(
    "a module with a standard name",
    ("1", "2"),
    """
import sys
sys.modules.pop("statistics", None)
from statistics import helper"""
    + CALL,
    {"statistics.py": "@numba.extending.register_jitable\ndef helper(x): return x + @V@"},
)
case(
    "a method of a returned class",
    ("1", "2"),
    """
class Pair(collections.namedtuple("Pair", "a b")):
    def total(self): return self.a + @V@
class Refused(Exception):
    def __str__(self): return "refused @V@"
@njit
def fail(): raise Refused()
print(njit(lambda: Pair(1, 2))().total())
try: fail()
except Exception as error: print(error)""",
)
case(
    "a helper's declared result",
    ("f4", "f8"),
    "helper = njit(lambda x: x / 3)\nhelper.compile('@V@(f8)')" + CALL,
)

# Numba compiles its own subroutines once, with the options of the function that first needs them.
SHARING = """
from tools import attempt
quick = njit(fastmath=True)(lambda a, b: a / b)
exact = njit(lambda a, b: a / b)
for function in (@V@,): attempt(function, 1 + 1j, complex(np.nan, 1))"""
for orders in [("quick, exact", "exact"), ("exact, quick", "quick, exact")]:
    case(
        f"a subroutine of Numba's: {' / '.join(orders)}",
        orders,
        SHARING,
        TOOLS,
        output_differs=None,
    )
case(
    "a table of an overload that changes",
    ("first, second", "first, change, second"),
    READING.format(setup="TABLE = {'step': 1}", step="TABLE['step']")
    + """
first, second = njit(lambda: helper(1.0)), njit(lambda: helper(2.0))
def change(): TABLE["step"] = 5
for step in (@V@): print(step())""",
    is_cacheable=False,
)
case(
    "a global that changes beside a thread",
    ("first, second", "first, change, second"),
    "import threading\ndone = threading.Event()\nthreading.Thread(target=done.wait).start()"
    + CHANGING
    + "\ndone.set()",
    is_cacheable=False,
)
