"""Fills JAX's cache with training steps of several depths, and the small functions around them."""

import os
import sys

if os.environ.get("WITHOUT_ZSTD"):
    sys.modules["zstandard"] = None

import jax
import jax.numpy as jnp

jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def loss(layers, x):
    for weights in layers:
        x = jax.nn.softmax(x @ weights) + jnp.tanh(x)
    return (x**2).mean()


for depth in (1, 2, 4, 8, 16):
    jax.jit(jax.grad(loss))([jnp.ones((32, 32))] * depth, jnp.ones((depth, 32)))
