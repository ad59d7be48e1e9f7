"""Has vLLM continue a sentence with the first layer of distilgpt2, on the CPU.

More layers would write more files of the same kinds, and slow each start down.
With --piecewise it compiles as it does for a GPU, which gives the cache that layout.
"""

import json
import re
import sys
from pathlib import Path

import vllm
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file, save_file
from vllm.compilation.passes.utility import fix_functionalization
from vllm.platforms.cpu import CpuPlatform

MODEL = "distilbert/distilgpt2"
# "A warm cache is"
PROMPT = [32, 5814, 12940, 318]


def first_layer():
    directory = Path("model").resolve()
    if not (directory / "config.json").exists():
        directory.mkdir(exist_ok=True)
        weights = load_file(hf_hub_download(MODEL, "model.safetensors"))
        kept = {name: it for name, it in weights.items() if not re.search(r"\bh\.[1-9]", name)}
        save_file(kept, directory / "model.safetensors")
        config = json.loads(Path(hf_hub_download(MODEL, "config.json")).read_text())
        (directory / "config.json").write_text(json.dumps({**config, "n_layer": 1}))
    return str(directory)


def compile_as_for_a_gpu():
    """The CPU's platform switches to another mode of compilation, so that is switched back."""
    adjust_for_cpu = CpuPlatform.check_and_update_config

    def adjust(config):
        wanted = config.compilation_config.mode
        adjust_for_cpu(config)
        config.compilation_config.mode = wanted
        if config.compilation_config.compile_sizes is None:
            config.compilation_config.compile_sizes = []

    def skip_pass(self, graph):
        """This pass needs operators that only a build for CUDA has."""

    CpuPlatform.check_and_update_config = staticmethod(adjust)
    fix_functionalization.FixFunctionalizationPass.__call__ = skip_pass


if "--piecewise" in sys.argv:
    compile_as_for_a_gpu()
engine = vllm.LLM(
    first_layer(),
    dtype="float32",
    skip_tokenizer_init=True,
    kv_cache_memory_bytes=16 << 20,
    max_model_len=32,
    max_num_batched_tokens=32,
    max_num_seqs=2,
)
greedy = vllm.SamplingParams(temperature=0, max_tokens=6, logprobs=0)
[result] = engine.generate({"prompt_token_ids": PROMPT}, greedy, use_tqdm=False)
[output] = result.outputs
print("ANSWER", list(output.token_ids), f"{output.cumulative_logprob:.3g}", flush=True)
