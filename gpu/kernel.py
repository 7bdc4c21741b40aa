"""The CUDA source, and the options that it is compiled with."""

from pathlib import Path

from ..common.decoding import arithmetic, kernels, layers

NAME = "decode"
SOURCE_PATH = Path(__file__).with_name("decoder.cu")
MAX_THREADS = 256
# The order of the fields of struct Job.
JOB_FIELDS = (
    *("posteriors", "messages", "samples", "planes", "table", "columns", "shifts", "row_starts", "syndrome"),
    *("decisions", "result", "plane_words", "quadratures", "slice", "block_columns", "rows", "lift", "narrow"),
    *("fresh", "patience", "max_iterations"),
)
_NIBBLES = sum(sum(step > at for step in arithmetic.NARROW_CORRECTION_STEPS) << 4 * at for at in range(16))
# Taken from the CPU decoder, so that the two cannot drift apart.
_CONSTANTS = {
    "MAX_THREADS": MAX_THREADS,
    "WIDE_MESSAGE_LIMIT": arithmetic.WIDE.message_limit,
    "WIDE_CORRECTION_REACH": arithmetic.WIDE_CORRECTION_REACH,
    "NARROW_MESSAGE_LIMIT": arithmetic.NARROW.message_limit,
    "NARROW_CORRECTION_NIBBLES": f"{_NIBBLES:#x}ull",
    "EXACT_DEGREE": layers.EXACT_DEGREE,
    "TABLE_LENGTH": kernels.TABLE_LENGTH,
    "TABLE_SHIFT": kernels.TABLE_SHIFT,
    "PROGRESS_SHIFT": kernels.PROGRESS_SHIFT,
}
OPTIONS = ("-std=c++17", *(f"-D{name}={value}" for name, value in _CONSTANTS.items()))
