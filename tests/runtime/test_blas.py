"""BLAS keeps to one thread during a run, and is the caller's again after it."""

import os
import subprocess
import sys

import numpy  # noqa: F401  (it loads a BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from tests.support.paths import ROOT
from vrr_tn.runtime.blas import one_blas_thread


def test_a_blas_that_loads_during_a_run_is_limited_too():
    code = """if True:
        import os, sys
        from threadpoolctl import threadpool_info
        from vrr_tn.runtime.workers import open_workers
        counts = lambda: {library["num_threads"] for library in threadpool_info()}
        before, environment = counts(), dict(os.environ)
        with open_workers(1):
            assert "scipy" not in sys.modules
            import scipy.linalg
            assert counts() <= {1}, threadpool_info()
        assert counts() == before and os.environ == environment, threadpool_info()
    """
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=ROOT, check=True)


def test_the_last_of_two_runs_that_overlap_lifts_the_limit():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = {library["num_threads"] for library in threadpool_info()}
        second.__exit__(None, None, None)
        assert during <= {1}
        assert {library["num_threads"] for library in threadpool_info()} <= {2}
