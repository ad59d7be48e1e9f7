"""How each producer is pointed at a cache, and the programs that fill it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Workload:
    """A script in workloads/. It prints one line that starts with ANSWER."""

    script: str
    arguments: tuple[str, ...] = ()
    variables: dict[str, str] = field(default_factory=dict)
    # Whether a start on a warm cache adds no file.
    settles: bool = True


@dataclass(frozen=True)
class Producer:
    variable: str
    workloads: dict[str, Workload]
    # Where the cache is, below the directory that the variable names.
    below_variable: str = ""
    # Modules that are slow to import, and read no cache while they are imported.
    preloaded: tuple[str, ...] = ()
    variables: dict[str, str] = field(default_factory=dict)


ONE_THREAD = {"TORCHINDUCTOR_COMPILE_THREADS": "1", "OMP_NUM_THREADS": "1"}

PRODUCERS = {
    "numba": Producer("NUMBA_CACHE_DIR", {"functions": Workload("numba_functions.py")}),
    "triton": Producer(
        "TRITON_CACHE_DIR",
        {"kernels": Workload("triton_kernels.py")},
        # The keys of 2.3 depend on the order of a set.
        variables={"PYTHONHASHSEED": "0"},
    ),
    "jax": Producer(
        "JAX_COMPILATION_CACHE_DIR",
        {
            "model": Workload("jax_model.py"),
            "limited": Workload("jax_model.py", ("--size-limit",)),
        },
    ),
    "warp": Producer(
        "WARP_CACHE_PATH",
        {
            "modules": Workload("warp_modules.py"),
            "tiles": Workload("warp_modules.py", ("--tiles",)),
        },
    ),
    "cupy": Producer(
        "CUPY_CACHE_DIR",
        {"kernels": Workload("cupy_kernels.py", variables={"CUPY_CACHE_SAVE_CUDA_SOURCE": "1"})},
    ),
    "torch": Producer(
        "TORCHINDUCTOR_CACHE_DIR",
        {
            # A frozen graph's wrapper holds addresses in memory, so each start writes another.
            "model": Workload("torch_model.py", settles=False),
            "wrapper": Workload(
                "torch_model.py",
                ("--one-graph",),
                {"TORCHINDUCTOR_CPP_WRAPPER": "1", "TORCHINDUCTOR_CPP_WRAPPER_BUILD_SEPARATE": "1"},
            ),
        },
        preloaded=("torch", "torch._dynamo", "torch._inductor.compile_fx"),
        variables=ONE_THREAD,
    ),
    "vllm": Producer(
        "VLLM_CACHE_ROOT",
        {
            # vLLM cannot load a CPU's model, and saves the graph again under a random key.
            "cpu": Workload("vllm_model.py", settles=False),
            "piecewise": Workload("vllm_model.py", ("--piecewise",)),
            "artifacts": Workload(
                "vllm_model.py", ("--piecewise",), {"VLLM_USE_MEGA_AOT_ARTIFACT": "0"}
            ),
        },
        below_variable="torch_compile_cache",
        preloaded=("vllm.entrypoints.llm", "vllm.v1.worker.cpu_worker"),
        variables={
            **ONE_THREAD,
            # Spares each start the probes for instruction sets, which PyTorch's own trials cover.
            "TORCHINDUCTOR_VEC_ISA_OK": "1",
            "VLLM_NO_USAGE_STATS": "1",
            "VLLM_ENABLE_V1_MULTIPROCESSING": "0",
            "VLLM_HOST_IP": "127.0.0.1",
            "GLOO_SOCKET_IFNAME": "lo",
            "VLLM_CPU_OMP_THREADS_BIND": "nobind",
        },
    ),
}
