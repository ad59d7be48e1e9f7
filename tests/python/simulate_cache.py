"""Prints libCacheSim's miss counts for a trace: a JSON list of [key, size] pairs."""

import json
import sys
from pathlib import Path

import libcachesim

trace, capacity = json.loads(Path(sys.argv[1]).read_text()), int(sys.argv[2])
misses = []
for policy in (libcachesim.FIFO, libcachesim.LRU):
    cache = policy(cache_size=capacity, hashpower=12)
    request = libcachesim.Request()
    misses.append(0)
    for key, size in trace:
        request.obj_id, request.obj_size = key, size
        misses[-1] += not cache.get(request)
print(json.dumps(misses))
