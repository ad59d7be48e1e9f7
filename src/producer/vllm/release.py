"""Says which vLLM this interpreter has. Its builds have several names, and importing it is slow."""


def answer() -> "dict[str, str]":
    import importlib.util
    import pathlib
    import re

    spec = importlib.util.find_spec("vllm")
    if spec is None or spec.origin is None:
        raise ImportError("No module named 'vllm'")
    source = pathlib.Path(spec.origin).with_name("_version.py").read_text(encoding="utf-8")
    return {"version": re.findall(r"""__version__ = .*?['"](.+)['"]""", source)[0]}
