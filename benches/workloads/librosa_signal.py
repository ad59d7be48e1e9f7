"""librosa has many gufuncs, which it compiles as it is imported."""

import librosa
import numpy as np

signal = np.sin(np.arange(22050) / 7)
print(librosa.zero_crossings(signal).sum(), librosa.util.localmax(signal).sum())
print(librosa.lpc(signal, order=4), librosa.istft(librosa.stft(signal)).sum())
print(librosa.sequence.dtw(signal[None, :20], signal[None, :30])[0].sum())
