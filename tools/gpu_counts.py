"""What the compiled CUDA decoder costs: registers, spills, and instructions for each edge. It needs no GPU.

Install the cuda-compilers extra, and run this file. The instructions are counted in the compiled code of one block
row, for sm_75, the oldest card that the disassembler knows.
"""

import ctypes
import re
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from cvqkd.gpu import kernel
from cvqkd.reconciliation.decoding.extension import MAX_ROW_DEGREE
from cvqkd.reconciliation.decoding.layers import EXACT_DEGREE

_NVIDIA = Path(sysconfig.get_path("purelib")) / "nvidia"
_PROBE = """
extern "C" __global__ void probe(Row row, int first, int count, const {kind}* signs) {{
    // A table that is never written would be optimised away.
    if (sizeof({kind}) == sizeof(Four)) {{
        shared_state<Corrections>().at[threadIdx.x] = shared_state<Doubts>().at[threadIdx.x] = first;
        __syncthreads();
    }}
    row.lane = {lanes} * threadIdx.x;
    {update}(row, first, count, signs[threadIdx.x]);
}}
"""


def compile_for(architecture: int, source: str) -> tuple[bytes, str]:
    """The machine code and the compiler's log. NVRTC 12 is the last that knows the GTX 1060, sm_61."""
    for library in sorted(_NVIDIA.glob("cuda_nvrtc/lib/libnvrtc-builtins.so.*")):
        ctypes.CDLL(str(library))
    nvrtc, program = ctypes.CDLL(str(_NVIDIA / "cuda_nvrtc/lib/libnvrtc.so.12")), ctypes.c_void_p()
    options = [text.encode() for text in (*kernel.OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v")]
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"decoder.cu", 0, None, None)
    failed = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))

    def output(name: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
        getattr(nvrtc, f"nvrtcGet{name}")(program, buffer := ctypes.create_string_buffer(size.value))
        return buffer.raw

    if failed:
        raise RuntimeError(output("ProgramLog").decode())
    return output("CUBIN"), output("ProgramLog").decode()


def registers_and_spills(architecture: int) -> tuple[int, int]:
    """A thread's registers, and its bytes of stack and of spills."""
    log = compile_for(architecture, kernel.source())[1]
    (registers,) = re.findall(r"Used (\d+) registers", log)
    return int(registers), sum(map(int, re.findall(r"(\d+) bytes (?:stack|spill)", log)))


def _instructions(architecture: int, kind: str, lanes: int, update: str) -> list[str]:
    """Of a kernel that updates one row: each instruction, and each label."""
    source = kernel.source().partition('extern "C"')[0] + _PROBE.format(kind=kind, lanes=lanes, update=update)
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compile_for(architecture, source)[0])
        file.flush()
        command = [str(next(_NVIDIA.glob("*/bin/nvdisasm"))), "--print-code", file.name]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    lines = re.findall(r"(?m)^(\.L_x_\d+):|/\*[0-9a-f]{4}\*/\s+(.*);", listing)
    return [label or instruction for label, instruction in lines if not instruction.startswith("NOP")]


def _count(lines: list[str]) -> int:
    return sum(not line.startswith(".L") for line in lines)


def instructions_per_edge(architecture: int) -> dict[str, float]:
    """A heavy row's are those of its two loops. A light row is unrolled, so all of it is shared by its edges."""
    counts = {}
    lanes = kernel.THREAD_CHECKS
    for name, edge in (("8-bit", "Packed"), ("16-bit", "Wide")):
        lines = _instructions(architecture, f"{edge}::Signs", lanes, f"update_approximate<{edge}>")
        jumps = ((at, re.search(r"BRA .*(\.L_x_\d+)", line)) for at, line in enumerate(lines))
        loops = [lines[lines.index(jump[1]) : at + 1] for at, jump in jumps if jump]
        counts[f"{name}, heavy rows"] = sum(_count(loop) for loop in loops if _count(loop) > 1) / lanes
        light = _instructions(architecture, f"{edge}::Signs", lanes, f"update_exact<{edge}>")
        counts[f"{name}, light rows"] = _count(light) / EXACT_DEGREE / lanes
    # The probe holds one row of each degree.
    for name, is_faint in (("16-bit, extension", "false"), ("faint extension", "true")):
        extension = _instructions(architecture, "int", 1, f"update_light<{is_faint}>")
        counts[name] = _count(extension) / sum(range(MAX_ROW_DEGREE + 1))
    return counts


if __name__ == "__main__":
    for card in (61, 75, 80, 86, 89, 90):
        print("sm_{}: {} registers, {} bytes spilt".format(card, *registers_and_spills(card)))
    for kind, count in instructions_per_edge(75).items():
        print(f"{kind}: {count:.1f} instructions an edge")
