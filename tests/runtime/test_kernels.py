import os
import subprocess
import sys

PROBE = """
import logging, sys
from neohergm.runtime.kernels import kernel

__name__ = "neohergm.probe"
sys.modules[__name__] = sys.modules["__main__"]
logging.basicConfig(level=logging.INFO)

@kernel
def double(number):
    return 2 * number

print(double(21), len(double.stats.cache_hits))
"""
LOADING = """
import sys
import numpy as np
from neohergm.runtime.kernels import kernel

@kernel
def spread(values):
    if len(values) == 0:
        raise ValueError("none")
    return np.sort(np.exp(values))[::-1].copy()

first = spread(np.zeros(2)).tolist()
try:
    spread(np.zeros(0))
except ValueError as error:
    print(first, error, len(spread.stats.cache_hits), "numba.np.polynomial" in sys.modules)
print(spread(np.zeros(1, sys.argv[1])).tolist())
"""


def test_cached_code_runs_without_the_compiler_which_still_comes_when_needed(tmp_path):
    (tmp_path / "loading.py").write_text(LOADING)

    def run(dtype):
        command = [sys.executable, tmp_path / "loading.py", dtype]
        return subprocess.check_output(command, text=True).splitlines()

    assert run("float64") == ["[1.0, 1.0] none 0 True", "[1.0]"]
    assert run("float32") == ["[1.0, 1.0] none 1 False", "[1.0]"]


def test_the_cache_works_where_the_package_cannot_be_written(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    (tmp_path / "__pycache__").touch()  # Stops even root from caching beside the source.
    environment = {name: each for name, each in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(home):
        done = subprocess.run(
            [sys.executable, tmp_path / "probe.py"],
            env=environment | {"HOME": str(home), "XDG_CACHE_HOME": str(home)},
            capture_output=True,
            text=True,
        )
        return done.stdout.split(), "Compiling" in done.stderr

    assert run(tmp_path / "home") == (["42", "0"], True)
    assert run(tmp_path / "home") == (["42", "1"], False)
    assert run(tmp_path / "__pycache__" / "no home") == (["42", "0"], True)
