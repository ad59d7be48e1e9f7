"""Walks Numba's registry of overloads for NumPy and string functions that share an implementation.

Two functions share one if each leads to a closure of the same qualified name, and those are two
different closures. Their machine code then differs only in a count in its symbol.
"""

import collections
import inspect
import itertools
import json
import re
import warnings

import numpy as np
from numba import typeof
from numba.core.registry import cpu_target

ARRAY = "np.array([3.0, x % 2, 9.0, 4.0, -2.0, 7.0])"
NUMPY_ARGUMENTS = [[ARRAY], [ARRAY, "np.int64(2)"], [ARRAY, ARRAY], ["np.int64(x % 2 + 4)"]]
TEXT = "('a7' if x % 2 else ' 7a7 ')"
TEXT_ARGUMENTS = [[TEXT], [TEXT, "np.int64(9)"], [TEXT, "'7' * (x % 1 + 1)"]]


def candidates():
    """Each overload of a public function, with the text of a call and that of its arguments."""
    context = cpu_target.typing_context
    cpu_target.target_context.refresh()
    context.refresh()
    for name in np.__all__:
        function = getattr(np, name)
        known = context._lookup_global(function) if callable(function) else None
        for template, arguments in itertools.product(
            getattr(known, "templates", ()), NUMPY_ARGUMENTS
        ):
            yield template, f"np.{name}({', '.join(arguments)})", arguments
    for template, arguments in itertools.product(
        context._attributes[type(typeof(""))], TEXT_ARGUMENTS
    ):
        if not getattr(template, "_attr", "_").startswith("_"):
            yield template, f"{TEXT}.{template._attr}({', '.join(arguments[1:])})", arguments


def closures_of(function):
    """The closures that an implementation is or calls."""
    found, to_visit = set(), [function]
    while to_visit:
        function = to_visit.pop()
        function = getattr(function, "py_func", function)
        if inspect.isfunction(function) and function not in found:
            found.add(function)
            names = inspect.getclosurevars(function)
            to_visit += [*names.nonlocals.values(), *names.globals.values()]
    return {it for it in found if "<" in it.__qualname__ and it.__module__.startswith("numba")}


def as_integer(call):
    """An expression that makes an integer of what `call` returns; None if it is too intricate."""
    value = evaluate(call)
    if isinstance(value, str):
        return f"ord(({call})[0]) * 7 + len({call})"
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return f"np.int64(({call})[0] * 10 + ({call})[1] * 100)"
    return f"np.int64({call} * 100)" if np.isscalar(value) else None


def evaluate(expression, x=5):
    return eval(expression, {"np": np, "x": x})


def pairs():
    """By the shared name, pairs of integer expressions in `x` that give different results."""
    users = collections.defaultdict(dict)
    for template, call, arguments in candidates():
        try:
            with warnings.catch_warnings(action="error"):
                types = [typeof(evaluate(argument)) for argument in arguments]
                signature = inspect.signature(template._overload_func).bind(*types)
                signature.apply_defaults()
                closures = closures_of(template._overload_func(*signature.args))
                expression = as_integer(call)
                results = [int(evaluate(expression, x)) for x in (4, 5)]
        except Exception:  # Most functions do not take these arguments.
            continue
        for closure in closures:
            key = (f"{closure.__module__}.{closure.__qualname__}", tuple(arguments))
            users[key][expression] = (closure, results)
    found = collections.defaultdict(list)
    for (name, _), by_expression in sorted(users.items()):
        for (a, of_a), (b, of_b) in itertools.combinations(sorted(by_expression.items()), 2):
            if of_a[0] is not of_b[0] and of_a[1] != of_b[1]:
                found[name].append((a, b))
    return dict(found)


def public_names(pairs_of_closure):
    called = re.findall(r"\.(\w+)\(", str(pairs_of_closure))
    return sorted(set(called) - {"array", "int64"})


if __name__ == "__main__":
    print(json.dumps({re.sub("[<>]", "", name): public_names(it) for name, it in pairs().items()}))
