"""Starts a workload again and again, each time in a forked process.

Usage: starter.py MODULES SCRIPT [ARG]...

Importing PyTorch takes longer than a warm run, so MODULES, separated by commas, are imported once.
Each line of input names a file for the workload's output, and is answered with the exit status.
"""

import gc
import importlib
import os
import runpy
import signal
import sys

TIME_LIMIT_SECONDS = 1800

answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)
for module in filter(None, sys.argv[1].split(",")):
    importlib.import_module(module)
sys.argv = sys.argv[2:]
# A child that scanned these objects would copy all their pages.
gc.freeze()

for line in sys.stdin:
    sys.stdout.flush()
    child = os.fork()
    if child == 0:
        answers.close()
        output = os.open(line.strip(), os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        os.dup2(output, 1)
        os.dup2(output, 2)
        signal.alarm(TIME_LIMIT_SECONDS)
        runpy.run_path(sys.argv[0], run_name="__main__")
        break
    print(os.waitpid(child, 0)[1], file=answers)
