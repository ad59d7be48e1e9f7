"""Takes a training step with a small network, and then evaluates it."""

import sys

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
if "--size-limit" in sys.argv:
    jax.config.update("jax_compilation_cache_max_size", 1 << 30)


def loss(layers, x):
    for weights in layers:
        x = jnp.tanh(x @ weights)
    return (x**2).mean()


@jax.jit
def step(layers, x):
    return [weights - 0.1 * change for weights, change in zip(layers, jax.grad(loss)(layers, x))]  # noqa: B905


random = np.random.default_rng(0)
layers, batch = list(random.normal(size=(3, 8, 8)).astype("f4")), np.ones((4, 8), "f4")
print("ANSWER", f"{float(jax.jit(loss)(step(layers, batch), batch)):.3g}")
