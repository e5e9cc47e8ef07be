"""Types of the public arguments."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Flavor: TypeAlias = Literal["robust", "paper"]
Transform: TypeAlias = Literal["log1p", "none"]
Mode: TypeAlias = Literal["length", "depth"]
Mask: TypeAlias = str | ArrayLike
Cells: TypeAlias = str | tuple[str, Any]
Root: TypeAlias = Cells | Sequence[Cells] | ArrayLike
Tips: TypeAlias = Sequence[Cells | int]
Seed: TypeAlias = int | np.random.Generator | None
Selection: TypeAlias = Cells | ArrayLike
