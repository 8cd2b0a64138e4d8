import subprocess
import sys

SCRIPT = """
from threadpoolctl import threadpool_info, threadpool_limits

from bayesfrac.base.small_arrays import for_small_arrays

for_small_arrays(lambda: None)()
import scipy.linalg


def settings():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


threadpool_limits(2, "blas")
before = settings()
threads = for_small_arrays(settings)()
assert threads == {1} and settings() == before
"""


def test_every_pool_has_one_thread_during_the_call_alone_whenever_scipy_is_imported():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
