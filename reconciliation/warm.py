"""Loading the kernels of step 5 before they are needed, or compiling them if this machine has none yet."""

from functools import cache

import numpy as np

from ..common.hashing.polynomial import POINT_BYTES, block_hash
from .codes.code import Code, build_code
from .codes.description import MIN_LIFT, CodeDescription
from .decoding.cpu import Workspace, start_from
from .decoding.extension import to_weights
from .decoding.interface import Graph, Task, WeightedRows
from .multidimensional.ranking import put_in_places, ranked_places, take_from_places
from .multidimensional.rotation import DIMENSIONS, rotate, rotate_back, rotation_llrs
from .slicing.llrs import TABLE_LENGTH, look_up_llrs
from .slicing.quantiser import Quantiser, count_signals, empty_histogram, empty_planes


def _zeros(length: int, dtype: type = np.int16) -> np.ndarray:
    return np.zeros(length, dtype)


@cache
def load_decoders(may_slice: bool) -> None:
    """Decode zeros with an extension and, for slices, in 8-bit lanes too."""
    code = Code(MIN_LIFT, 1, np.arange(2, dtype=np.int32), _zeros(1, np.int32), _zeros(1, np.int32))
    syndrome = _zeros(MIN_LIFT // 8, np.uint8)
    rows = WeightedRows(code.row_starts, _zeros(MIN_LIFT))
    to_weights(rows.weights, syndrome, rows.is_faint)
    formats = [(Graph(code, code), np.int16), (Graph(code), np.int8)]
    for graph, dtype in formats if may_slice else formats[:1]:
        llrs = _zeros(MIN_LIFT, dtype)
        if may_slice:
            table = _zeros(TABLE_LENGTH, dtype)
            look_up_llrs(_zeros(MIN_LIFT), empty_planes(1, MIN_LIFT), 0, table, 1, MIN_LIFT, llrs, MIN_LIFT)
        task = Task(graph, code.row_starts, syndrome, (1, 1), start_from(llrs, MIN_LIFT), extension_rows=rows)
        Workspace([graph]).attempt(task)


@cache
def load_encoders(may_slice: bool, may_rotate: bool) -> None:
    """Build a small code, and encode zeros. Both sides need these kernels."""
    samples = _zeros(MIN_LIFT)
    bits = _zeros(MIN_LIFT // DIMENSIONS, np.uint8)
    build_code(CodeDescription(lift=MIN_LIFT, core_rows=2, groups=((3, 2, 0),))).syndrome(bits)
    block_hash(bits, bytes(POINT_BYTES))
    if may_slice:
        planes = Quantiser(slices=1, labelling="natural", step=1).slice_samples(samples, 1.0)
        count_signals(planes, 1, empty_histogram())
    if may_rotate:
        message = rotate(samples, bits, _zeros(MIN_LIFT, np.uint8))
        places = ranked_places(message, np.arange(len(bits), dtype=np.uint32))
        rotation_llrs(samples, message, places, np.float32(1), _zeros(MIN_LIFT))
        put_in_places(bits, places, bits)
        take_from_places(bits, places, bits)
        rotate_back(message, bits)
