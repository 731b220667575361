"""Orders of contraction that tie are chosen alike in every process."""

import os
import subprocess
import sys

import pytest

from tests.support.paths import EXAMPLES

SCRIPT = """
import hashlib, sys, vrr_tn
result = vrr_tn.solve(sys.argv[1], accuracy=3e-2, tmax=0.5, threads=1, memory="2GB")
arrays = [array for _, array in sorted(result.datasets.items()) if array.dtype == float]
print(hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest())
"""


@pytest.mark.slow
def test_a_run_with_species_does_not_depend_on_the_hash_seed():
    command = [sys.executable, "-c", SCRIPT, str(EXAMPLES / "clusters" / "two_populations.toml")]
    digests = {
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": str(seed)})
        for seed in (1, 4, 5)
    }
    assert len(digests) == 1
