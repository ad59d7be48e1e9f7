"""Exercises two PyPI libraries that use cache=True."""

import librosa
import numpy as np
import quantecon

signal = np.sin(np.arange(22050) / 7)
librosa.zero_crossings(signal)
librosa.util.localmax(signal)
librosa.lpc(signal, order=4)
librosa.sequence.dtw(signal[None, :20], signal[None, :30])
librosa.istft(librosa.stft(signal))

chain = quantecon.MarkovChain([[0.4, 0.6], [0.2, 0.8]])
chain.simulate(10, random_state=1)
assert chain.stationary_distributions.shape == (1, 2)
quantecon.simplex_grid(3, 4)
quantecon.random.probvec(2, 3, random_state=1)
quantecon.optimize.linprog_simplex(np.ones(2), A_ub=np.eye(2), b_ub=np.ones(2))
