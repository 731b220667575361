"""Names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]
#: Blocks of fields on a periodic box are complex, and all others are real.
Floats = NDArray[Any]
Ints = NDArray[np.integer[Any]]
