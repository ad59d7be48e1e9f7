"""Fills JAX's cache, and prints each function named in the arguments with "hit" or "miss"."""

import os
import sys

if os.environ.get("WITHOUT_ZSTD"):
    sys.modules["zstandard"] = None

import jax
import numpy as np

jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.config.update("jax_raise_persistent_cache_errors", not os.environ.get("LENIENT"))
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))

for name in sys.argv[1:]:

    def function(x, factor=len(name)):  # noqa: B008
        return x * factor + 1

    function.__name__ = function.__qualname__ = name
    events.clear()
    assert np.asarray(jax.jit(function)(np.ones(3, "f4"))).tolist() == [len(name) + 1] * 3
    print(name, "hit" if "/jax/compilation_cache/cache_hits" in events else "miss", flush=True)
