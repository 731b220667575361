"""Machine code is cached under a digest of its sources, so their list must be complete."""

import re
from pathlib import Path

import pytest

from vrr_tn.tensor import kernels
from vrr_tn.tensor.programs.layout import _copy_blocks
from vrr_tn.tensor.programs.program import _KERNELS


@pytest.mark.parametrize("kernel", [_copy_blocks, *_KERNELS.values()])
def test_a_kernel_names_every_file_that_its_code_comes_from(kernel):
    folder, imported = Path(kernels.__file__).parent, set()
    for name in kernel._sources:
        text = (folder / f"{name}.py").read_text(encoding="utf-8")
        imported.update(re.findall(r"from vrr_tn\.tensor\.kernels(?:\.| import )(\w+)", text))
    assert imported == set(kernel._sources[1:])
