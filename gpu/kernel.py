"""The CUDA source, and the options that it is compiled with."""

from pathlib import Path

from ..common.decoding import kernels, layers

NAME = "decode"
SOURCE_PATH = Path(__file__).with_name("decoder.cu")
MAX_THREADS = 256
# The order of the fields of struct Job.
JOB_FIELDS = (
    *("posteriors", "messages", "samples", "planes", "table", "columns", "shifts", "row_starts", "syndrome"),
    *("decisions", "result", "plane_words", "quadratures", "slice", "block_columns", "rows", "lift", "fresh"),
    *("patience", "max_iterations"),
)
# Taken from the CPU decoder, so that the two cannot drift apart.
OPTIONS = (
    "-std=c++17",
    f"-DMAX_THREADS={MAX_THREADS}",
    *(
        f"-D{name}={getattr(layers, name)}"
        for name in ("CORRECTION_REACH", "MESSAGE_LIMIT", "KNOWN_ZERO", "EXACT_DEGREE")
    ),
    *(f"-D{name}={getattr(kernels, name)}" for name in ("TABLE_LENGTH", "TABLE_SHIFT", "PROGRESS_SHIFT")),
)
