"""Runs each format's probe, given as pairs of name and script, and prints the answers."""

import sys

# `python -c` would import from the current directory, which may hold anything.
sys.path[:] = [entry for entry in sys.path if entry]


def main() -> None:
    import json

    answers = {}
    for name, script in zip(sys.argv[1::2], sys.argv[2::2]):  # noqa: B905 (needs 3.10)
        scope: dict = {}  # type: ignore[type-arg]
        try:
            exec(script, scope)
            answers[name] = {"Ok": scope["answer"]()}
        except Exception as error:
            answers[name] = {"Err": f"{type(error).__name__}: {error}"}
    print("\ncachectl:" + json.dumps(answers))


main()
