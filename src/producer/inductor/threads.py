"""Prints how many threads this interpreter's PyTorch would use."""

import sys

# `python -c` would import from the current directory, which may hold anything.
sys.path[:] = [entry for entry in sys.path if entry]

print("\ncachectl:" + str(__import__("torch").get_num_threads()))
