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
