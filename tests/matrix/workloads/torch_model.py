"""Takes a training step with a small network, and then tunes a product of matrices, on the CPU."""

import sys

import torch
from torch import nn

torch.manual_seed(0)
model = nn.Sequential(nn.Linear(16, 32), nn.GELU(), nn.LayerNorm(32), nn.Linear(32, 4))
batch = torch.randn(8, 16)

if "--one-graph" in sys.argv:
    with torch.no_grad():
        results = [torch.compile(model)(batch)]
else:
    loss = torch.compile(model)(batch).square().mean()
    loss.backward()
    options = {"max_autotune": True, "max_autotune_gemm_backends": "ATEN,CPP", "freezing": True}
    with torch.no_grad(), torch._inductor.config.patch(options):
        tuned = torch.compile(nn.Linear(16, 16).eval())(batch)
    results = [loss.detach(), model[0].weight.grad, tuned]
print("ANSWER", [f"{result.abs().sum():.3g}" for result in results], flush=True)
