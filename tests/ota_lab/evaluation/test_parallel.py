import os
import signal
import subprocess
import sys

import pytest

# The jobs stay in compiled code for minutes, as a kernel or HiGHS can, where no Python signal handler runs.
PROGRAM = """
import hashlib, signal, sys, time

def job(_):
    print("working", file=sys.stderr, flush=True)
    hashlib.pbkdf2_hmac("sha256", b"a", b"b", 2 * 10**9)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    from ota_lab.evaluation.parallel import parallel_map
    try:
        parallel_map(job, [0, 1], jobs=2)
    except KeyboardInterrupt:
        sys.exit(130)
else:
    time.sleep(0.3)
    print("starting", file=sys.stderr, flush=True)
    time.sleep(0.3)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
@pytest.mark.parametrize("moment", ["starting", "working"])
def test_ctrl_c_stops_every_worker_without_a_traceback(tmp_path, moment):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        next(line for line in process.stderr if moment in line)
        os.killpg(process.pid, signal.SIGINT)
        # The pipe closes only once the workers have gone too.
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
