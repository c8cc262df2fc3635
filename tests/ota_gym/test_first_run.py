import os
import subprocess
import sys

PROGRAM = "import numpy, ota_gym.envs.actions as actions; actions.are_finite(numpy.zeros((1, 1), numpy.float32))"


def test_only_the_run_that_compiles_says_so(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.count("compiling for this machine") == 1
    assert second.stderr == ""
