"""UMAP passes compiled functions as arguments, and makes some while it runs."""

import numpy as np
import umap

points = np.random.default_rng(0).normal(size=(200, 8))
print(umap.UMAP(random_state=1, n_epochs=20).fit_transform(points).sum())
