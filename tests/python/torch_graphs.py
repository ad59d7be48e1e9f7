"""Fills Inductor's cache on the CPU, and prints each graph named with "hit" or "miss".

Each argument is relu, sine, custom, or n<NUMBER> for one of many graphs; after a colon, an option.
"""

import sys

import torch
from torch._dynamo.utils import counters


def graph(name):
    if name == "custom":

        @torch.library.custom_op("mine::doubled", mutates_args=())
        def doubled(x: torch.Tensor) -> torch.Tensor:
            return x * 2

        doubled.register_fake(torch.empty_like)
        return lambda x: doubled(x)
    if name.startswith("n"):
        factor = int(name[1:])
        return lambda x: x * factor
    return {"relu": lambda x: (x * 2 + 1).relu(), "sine": lambda x: x.sin() + x.cos()}[name]


for piece in sys.argv[1:]:
    name, _, option = piece.partition(":")
    torch._dynamo.reset()
    counters.clear()
    values, function = torch.linspace(-1, 1, 32), graph(name)
    compiled = torch.compile(function, options={option: True} if option else None)
    torch.testing.assert_close(compiled(values), function(values))
    print(piece, "miss" if counters["inductor"]["fxgraph_cache_miss"] else "hit", flush=True)
