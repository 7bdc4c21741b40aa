"""The CUDA source, and the options that it is compiled with."""

import re
from pathlib import Path
from typing import Any

from ..reconciliation.decoding import arithmetic, extension, faint, kernels, layers, schedule

NAME = "decode"
SOURCE_PATH = Path(__file__).with_name("decoder.cu")
# So many thread blocks must fit on a multiprocessor, which leaves each thread 128 registers.
MAX_THREADS = 128
LEAST_BLOCKS_AT_ONCE = 4
# The checks of a core row that one thread updates, in either format.
THREAD_CHECKS = 4
# The order of the fields of struct Job.
JOB_FIELDS = (
    *("posteriors", "messages", "origins", "row_starts", "syndrome", "extension_origins"),
    *("extension_starts", "weights", "known", "decisions", "awake_until", "tally"),
    *("block_columns", "rows", "extension_rows", "lift", "lift_bits", "narrow", "fresh", "has_known", "patience"),
    *("max_iterations", "turns", "faint"),
)
_TABLES = {"DOUBTS": arithmetic.NARROW_DOUBTS} | {
    f"SIZES_{at}": each for at, each in enumerate(arithmetic.NARROW_SIZES)
}
# Taken from the CPU decoder, so that the two cannot drift apart.
_CONSTANTS = {
    "MAX_THREADS": MAX_THREADS,
    "WIDE_MESSAGE_LIMIT": arithmetic.WIDE.message_limit,
    "WIDE_CORRECTION_REACH": arithmetic.WIDE_CORRECTION_REACH,
    "WIDE_DOUBT_REACH": arithmetic.WIDE_DOUBT_REACH,
    "WIDE_DOUBT_OFFSET": arithmetic.WIDE_DOUBT_OFFSET,
    "NARROW_MESSAGE_LIMIT": arithmetic.NARROW.message_limit,
    **{f"NARROW_STEP_{index}": step for index, step in enumerate(arithmetic.NARROW_CORRECTION_STEPS)},
    "LEAST_BLOCKS_AT_ONCE": LEAST_BLOCKS_AT_ONCE,
    "FIRST_FAR_SHIFT": kernels.FIRST_FAR_SHIFT,
    "FAR_SHIFT": kernels.FAR_SHIFT,
    "UNCHECKED_ITERATIONS": kernels.UNCHECKED_ITERATIONS,
    "EXACT_DEGREE": layers.EXACT_DEGREE,
    "TANH_REACH": extension.TANH_REACH,
    "CONFIDENT": extension.CONFIDENT,
    "CONFIDENCE_SHIFT": kernels.CONFIDENCE_SHIFT,
    "LLR_SLOPE": extension.LLR_SLOPE,
    "FAINT_STEP": faint.MESSAGE_STEP,
    **{f"STAGE_START_{stage}": start for stage, start in enumerate(faint.STAGE_STARTS)},
    **{f"STAGE_RESTS_{stage}": rests for stage, rests in enumerate(faint.STAGE_RESTS)},
    "MAX_ROW_DEGREE": extension.MAX_ROW_DEGREE,
    "CORE_ONCE": kernels.CORE_ONCE,
    "CORE_TWICE": kernels.CORE_TWICE,
    "CORE_FOUR_TIMES": kernels.CORE_FOUR_TIMES,
    "QUICK_SHIFT": kernels.QUICK_SHIFT,
    "RESTING_ITERATIONS": kernels.RESTING_ITERATIONS,
    "WAKING_TURNS": schedule.WAKING_TURNS,
    "NARROW_SETTLED": arithmetic.NARROW_SETTLED,
    "WIDE_SETTLED": arithmetic.WIDE_SETTLED,
    **{
        f"{name}_{half}": f"{int.from_bytes(table[start : start + 8], 'little')}ull"
        for name, table in _TABLES.items()
        for half, start in (("LOW", 0), ("HIGH", 8))
    },
    "PROGRESS_SHIFT": kernels.PROGRESS_SHIFT,
}
OPTIONS = ("-std=c++17", *(f"-D{name}={value}" for name, value in _CONSTANTS.items()))


def source() -> str:
    """Return the CUDA source as one text, because CuPy's cache does not notice a change to an included file."""

    def included(line: re.Match[str]) -> str:
        return SOURCE_PATH.with_name(line[1]).read_text(encoding="utf-8")

    return re.sub(r'#include "(.*)"', included, SOURCE_PATH.read_text(encoding="utf-8"))


def make_kernel(cupy: Any) -> Any:
    """Return the decoder as a CuPy RawKernel, which is compiled on first use."""
    return cupy.RawKernel(source(), NAME, options=OPTIONS)
