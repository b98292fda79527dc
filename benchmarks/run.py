"""Run the benchmarks named on the command line, or all of them."""

import os
import subprocess
import sys
from importlib import import_module

from harness import ONE_THREAD

BENCHMARKS = {
    "peers": ("peers", "measure"),
    "light": ("light", "measure"),
    "solids": ("solids", "measure"),
    "run": ("solids", "measure_run"),
    "release": ("release", "measure"),
    "latency": ("latency", "measure"),
    "derivatives": ("features", "measure_derivatives"),
    "envelope": ("features", "measure_envelope"),
    "effective": ("features", "measure_effective"),
    "waves": ("features", "measure_waves"),
    "fluid": ("features", "measure_fluid"),
    "drawn": ("drawn", "measure"),
    "slab": ("spectra", "measure"),
    "estimates": ("estimates", "measure"),
    "ranks": ("scale", "measure_ranks"),
    "large": ("scale", "measure_large"),
    "cavity": ("scale", "measure_cavity"),
    "memory": ("scale", "measure_memory"),
}

if __name__ == "__main__":
    os.environ.update(ONE_THREAD)
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {unknown.pop()}: choose from {', '.join(BENCHMARKS)}")
    if len(sys.argv) == 2:
        module, function = BENCHMARKS[sys.argv[1]]
        getattr(import_module(module), function)()
    else:  # A child's peak memory starts from its parent's, so each gets a fresh process.
        for name in sys.argv[1:] or BENCHMARKS:
            subprocess.run([sys.executable, __file__, name], check=True)
