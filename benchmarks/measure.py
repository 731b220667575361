"""Time whole processes and single iterations, beside the machine's rate at that moment."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

THREADS = 2
#: The rate, in GFlop/s, of the machine for which the targets are set.
STANDARD_RATE = 55


@dataclass(frozen=True)
class Measurement:
    seconds: float
    cpu_seconds: float
    megabytes: float
    rate: float  # of large matrix products on two cores, in GFlop/s, just before and after
    output: str

    @property
    def scaled(self) -> float:
        """The seconds on a machine of the standard rate."""
        return self.seconds * self.rate / STANDARD_RATE


def matmul_rate() -> float:
    matrix, rates = np.random.default_rng(0).random((1500, 1500)), []
    product = np.ones_like(matrix)
    with threadpool_limits(THREADS):
        for _ in range(5):
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=product)
            rates.append(2e-9 * len(matrix) ** 3 / (time.perf_counter() - start))
    time.sleep(0.3)  # BLAS threads spin for a while after their work
    return float(np.median(rates))


def process(arguments: Sequence[str], **environment: str) -> Measurement:
    """Run Python with these arguments in an empty folder."""
    before = matmul_rate()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        # A child starts from its parent's peak memory, so a small one stands in between.
        command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *arguments]
        environment = os.environ | environment | {"PYTHONDONTWRITEBYTECODE": ""}
        done = subprocess.run(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=log
        )
        log.seek(0)
        if done.returncode:
            sys.exit(f"{' '.join(arguments)} failed:\n{log.read()}")
    *output, figures = done.stdout.decode().splitlines()
    seconds, cpu, peak = map(float, figures.split())
    peak *= 1 if sys.platform == "darwin" else 1024
    return Measurement(seconds, cpu, peak / 1e6, (before + matmul_rate()) / 2, "\n".join(output))


_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


def command(text: str, **environment: str) -> Measurement:
    """Run `vrr-tn` with these arguments."""
    return process(["-m", "vrr_tn", *text.split()], **environment)


@dataclass(frozen=True)
class Sweep:
    """One iteration of a whole grid: the median of those after the first."""

    seconds: float
    kernel_seconds: float  # inside the compiled kernels, summed over the threads
    run: Measurement


def sweep(options: dict[str, Any], iterations: int = 4, **environment: str) -> Sweep:
    options = {"threads": THREADS, **options, "iterations": iterations}
    run = process([__file__, json.dumps(options)], **environment)
    return Sweep(*np.median(np.diff(json.loads(run.output), axis=0), axis=0).tolist(), run)


def flags(options: dict[str, Any]) -> str:
    return " ".join(f"--{name} {value}" for name, value in options.items())


def solve(options: dict[str, Any], repeats: int = 1, **environment: str) -> Measurement:
    """The run of `vrr-tn solve` whose scaled time is the median."""
    text = f"solve --threads {THREADS} {flags(options)}"
    runs = [command(text, **environment) for _ in range(repeats)]
    return sorted(runs, key=lambda run: run.scaled)[repeats // 2]


def row(*cells: object) -> None:
    texts = (f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    print("|---" * len(names) + "|")


def _time_iterations(options: dict[str, Any]) -> None:
    import vrr_tn
    from vrr_tn.runtime.native import Native

    moments, in_kernels, call = [], [], Native.__call__

    def timed(kernel: Native, *arguments: int) -> int:
        start = time.perf_counter()
        status = call(kernel, *arguments)
        in_kernels.append(time.perf_counter() - start)
        return status

    class Clock(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if " steps: iteration " in record.getMessage():
                moments.append((time.perf_counter(), sum(in_kernels)))

    Native.__call__ = timed
    logging.getLogger("vrr_tn").addHandler(Clock())
    logging.getLogger("vrr_tn").setLevel(logging.INFO)
    vrr_tn.solve(**options)
    print(json.dumps(moments))


if __name__ == "__main__":
    _time_iterations(json.loads(sys.argv[1]))
