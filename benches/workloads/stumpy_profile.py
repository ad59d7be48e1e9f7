"""STUMPY marks no function with cache=True."""

import numpy as np
import stumpy

series = np.random.default_rng(0).normal(size=500)
print(stumpy.stump(series, 20)[:, 0].astype(float).sum().round(6))
