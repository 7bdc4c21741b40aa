"""Loading the decoder's kernels before they are needed."""

import numpy as np

from ..codes.code import build_code
from ..codes.description import CodeDescription
from .cpu import Workspace


def load_kernels() -> None:
    code = build_code(CodeDescription(lift=32, core_rows=3, groups=((8, 3, 0),)))
    workspace = Workspace([code])
    for dtype in (np.int8, np.int16):
        workspace.start(code, np.ones(code.length_bits, dtype))
        workspace.decode(code, code.row_starts, code.syndrome(np.zeros(1, np.uint8)), (1, 1))
