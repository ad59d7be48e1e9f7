"""Says which Triton this interpreter has. Importing it would load a second LLVM beside Numba's."""


def answer() -> "dict[str, str]":
    import importlib.util
    import re

    spec = importlib.util.find_spec("triton")
    if spec is None or spec.origin is None:
        raise ImportError("No module named 'triton'")
    with open(spec.origin, encoding="utf-8") as source:
        return {"version": re.findall(r"""__version__ = ['"](.+)['"]""", source.read())[0]}
