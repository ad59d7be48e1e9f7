"""QuantEcon marks most of its functions with cache=True."""

import numpy as np
import quantecon

chain = quantecon.MarkovChain([[0.4, 0.6], [0.2, 0.8]])
print(chain.simulate(10, random_state=1), chain.stationary_distributions)
print(quantecon.simplex_grid(3, 4).sum(), quantecon.random.probvec(2, 3, random_state=1))
print(quantecon.optimize.linprog_simplex(np.ones(2), A_ub=np.eye(2), b_ub=np.ones(2)).fun)
