"""Has vLLM continue a sentence with distilgpt2, on the CPU.

With --piecewise it compiles as it does for a GPU, which gives the cache that layout.
"""

import sys

import vllm
from huggingface_hub import snapshot_download
from vllm.compilation.passes.utility import fix_functionalization
from vllm.platforms.cpu import CpuPlatform

MODEL = "distilbert/distilgpt2"
FILES = ["config.json", "model.safetensors", "tokenizer.json", "vocab.json", "merges.txt"]


def model_directory():
    try:
        return snapshot_download(MODEL, allow_patterns=FILES, local_files_only=True)
    except OSError:
        return snapshot_download(MODEL, allow_patterns=FILES)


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
limits = {"max_model_len": 32, "max_num_batched_tokens": 32, "max_num_seqs": 2}
engine = vllm.LLM(model_directory(), dtype="float32", **limits)
greedy = vllm.SamplingParams(temperature=0, max_tokens=6)
[result] = engine.generate("A warm cache is", greedy, use_tqdm=False)
print("ANSWER", list(result.outputs[0].token_ids), flush=True)
