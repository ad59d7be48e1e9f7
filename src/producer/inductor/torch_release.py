"""Says which PyTorch this interpreter has. Importing it takes seconds."""


def answer() -> "dict[str, str]":
    import importlib.util
    import pathlib
    import re

    spec = importlib.util.find_spec("torch")
    if spec is None or spec.origin is None:
        raise ImportError("No module named 'torch'")
    source = pathlib.Path(spec.origin).with_name("version.py").read_text(encoding="utf-8")
    return {"version": re.findall(r"""(?m)^__version__ = ['"](.+)['"]""", source)[0]}
