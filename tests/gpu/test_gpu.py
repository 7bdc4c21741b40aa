"""All that can be proved of the GPU decoder without a GPU, and the same checks for a machine that has one."""

import ast
import functools
import inspect
import re
import shutil
import sys
from pathlib import Path

import fake_cupy
import gpu_counts
import pytest
from commands import SMALL, cvqkd
from cvqkd import MachineError
from cvqkd.common.errors import InputError
from cvqkd.common.settings.party import RunSettings
from cvqkd.gpu import device, kernel, runtime
from cvqkd.gpu.device import open_device
from cvqkd.pools import backends
from cvqkd.pools.backends import GpuBackend, open_backend
from cvqkd.reconciliation.decoding.arithmetic import NARROW, WIDE
from cvqkd.reconciliation.decoding.cpu import CpuDevice, start_from
from cvqkd.reconciliation.decoding.interface import Graph, Task
from cvqkd.reconciliation.decoding.pool import CpuBackend
from small_codes import restless_word
from twins import pack

from pools import history, rotated_history, small_context

pytestmark = pytest.mark.slow

# The correlation of each block. The weaker ones need extra parity, and the last of the first case whole slices.
CASES = {
    "exact rows": (("regular", "regular"), (NARROW, WIDE), (0.9, 0.8, 0.0)),
    "multi-edge and heavy rows": (("multi-edge", "heavy rows"), (WIDE, NARROW), (0.87, 0.6, 0.9)),
    "the other formats": (("multi-edge", "heavy rows"), (NARROW, WIDE), (0.87, 0.6)),
    "teams of thread blocks": (("two tiles", "two tiles"), (WIDE, NARROW), (0.92, 0.85)),
}


def case(name):
    codes, formats, correlations = CASES[name]
    return small_context(*codes, len(correlations), formats), correlations


def harness(folder, *flags, source=None):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    return [fake_cupy.compile_harness(source or kernel.source(), kernel.OPTIONS, folder, *flags)]


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return harness(tmp_path_factory.mktemp("harness"))


@pytest.fixture
def install(monkeypatch):
    def _install(program, **machine):
        monkeypatch.setitem(sys.modules, "cupy", cupy := fake_cupy.make_cupy(program, **machine))
        return cupy

    return _install


def check_against_the_cpu(name):
    expected = history(CpuBackend(2), *case(name))
    assert any(stalls for stalls, _ in expected.values())
    assert history(GpuBackend(), *case(name)) == expected


@pytest.mark.parametrize("name", CASES)
def test_the_cuda_source_matches_the_cpu_in_bits_and_iterations(program, install, name):
    cupy = install(program)
    check_against_the_cpu(name)
    assert max(team for _, _, team in cupy.launches) == (2 if "teams" in name else 1)


@pytest.mark.parametrize("snrs", [(0.15, 0.135), (0.07, 0.06)], ids=["plain", "faint"])
def test_the_cuda_source_matches_the_cpu_on_rotated_blocks(program, install, snrs):
    install(program)
    assert rotated_history(GpuBackend(), *snrs) == rotated_history(CpuBackend(2), *snrs)


@pytest.mark.parametrize("form", [WIDE, NARROW], ids=["16-bit", "8-bit"])
def test_columns_rest_as_on_the_cpu(program, install, form):
    install(program)
    code, llrs, syndrome = restless_word(form)
    task = Task(Graph(code), code.row_starts, pack(syndrome), (99, 24), start_from(llrs, code.lift))
    devices = open_device(0, [task.graph]), CpuDevice([task.graph])
    ours, expected = (each.attempt([(task, each.reserve())])[0] for each in devices)
    assert (ours.unsatisfied, ours.bits.tolist()) == (expected.unsatisfied, expected.bits.tolist())


@pytest.mark.parametrize("good_launches", [0, 3])
def test_a_device_that_fails_hands_its_blocks_to_the_cpu(program, install, good_launches):
    warnings = []
    install(program, most_launches=good_launches)
    assert history(GpuBackend(warnings.append), *case("exact rows")) == history(CpuBackend(2), *case("exact rows"))
    assert "decoded on the CPU instead" in warnings[0]


def test_a_second_card_that_cannot_compile_hands_its_blocks_to_the_cpu(program, install):
    warnings, context = [], small_context("regular", "regular", 4)
    install(program, devices=2, too_old={1})
    assert history(GpuBackend(warnings.append), context, [0.9] * 4) == history(CpuBackend(1), context, [0.9] * 4)
    assert "does not compile for GPU 1" in warnings[0]


@pytest.mark.parametrize("name", ["exact rows", "teams of thread blocks"])
def test_a_word_that_takes_many_short_launches_comes_out_the_same(program, install, monkeypatch, name):
    context, _ = case(name)
    turn_updates = 4 * max(graph.block_edges * graph.code.lift for graph in context.graphs)
    monkeypatch.setattr(device, "MOST_LAUNCH_UPDATES", 2 * turn_updates)
    cupy = install(program)
    check_against_the_cpu(name)
    assert max(words for _, words, _ in cupy.launches) <= 2 and max(cupy.turns) <= 4


def test_short_launches_resume_a_rotated_block(program, install, monkeypatch):
    monkeypatch.setattr(device, "MOST_THREAD_UPDATES", 2000)
    cupy = install(program)
    assert rotated_history(GpuBackend()) == rotated_history(CpuBackend(2))
    assert max(cupy.turns) < 20


def test_a_device_that_is_full_or_passed_over_is_mentioned(program, install, monkeypatch):
    warnings = []
    install(program, most_allocations=2)
    assert rotated_history(GpuBackend(warnings.append)) == rotated_history(CpuBackend(2))
    install(program, devices=0)
    monkeypatch.setattr(backends, "has_driver", lambda: True)
    assert open_backend(RunSettings(), warnings.append).name == "cpu"
    assert "no room" in warnings[0] and "passed over" in warnings[-1]


def test_every_device_is_used_and_batches_follow_free_memory(program, install):
    cupy, context = install(program, devices=2, free_bytes=56_000), small_context("regular", "regular", 15)
    assert history(GpuBackend(), context, [0.9] * 15) == history(CpuBackend(1), context, [0.9] * 15)
    assert {number for number, _, _ in cupy.launches} == {0, 1}
    assert max(blocks for _, blocks, _ in cupy.launches) == 2


def test_running_out_of_memory_shrinks_the_batch(program, install):
    # A code's edges and two job tables come before the first block's memory.
    cupy = install(program, most_allocations=4)
    check_against_the_cpu("teams of thread blocks")
    assert {blocks for _, blocks, _ in cupy.launches} == {1}
    install(program, most_allocations=3)
    with pytest.raises(MachineError, match="no room for one block"):
        history(GpuBackend(), *case("exact rows"))


def sanitized(folder, kind, source=None):
    # ThreadSanitizer cannot lay out its shadow memory under some kernels' address randomisation.
    return ["setarch", "-R", *harness(folder, f"-fsanitize={kind}", "-fno-sanitize-recover=all", source=source)]


@pytest.mark.long
@pytest.mark.parametrize("kind", ["address,undefined", "thread"])
def test_under_the_sanitizers(tmp_path, install, kind):
    install(sanitized(tmp_path, kind))
    check_against_the_cpu("teams of thread blocks" if kind == "thread" else "the other formats")


@pytest.mark.long
def test_the_thread_sanitizer_would_notice_a_missing_barrier(tmp_path, install):
    source = kernel.source().replace("        }\n        team.meet();\n", "        }\n")
    install(sanitized(tmp_path, "thread", source))
    with pytest.raises(MachineError, match="data race"):
        history(GpuBackend(), small_context("regular", "regular", 2, (WIDE, WIDE)), [0.9, 0.9])


def test_the_job_table_has_the_order_of_the_struct():
    body = re.search(r"struct Job \{(.*?)\};", kernel.source(), re.DOTALL)[1]
    assert tuple(re.findall(r"(\w+)[,;]", body)) == kernel.JOB_FIELDS


@pytest.fixture(scope="module")
def real_cupy():
    return pytest.importorskip("cupy", reason="CuPy is not installed")


@pytest.mark.parametrize("architecture", [61, 75, 90])
def test_it_compiles_to_few_registers_and_no_spills(architecture):
    pytest.importorskip("nvidia.cuda_nvrtc", reason="the cuda-compilers extra is not installed")
    registers, spilt_bytes = gpu_counts.registers_and_spills(architecture)
    assert (registers <= 128, spilt_bytes) == (True, 0)


def test_an_edge_takes_few_instructions():
    pytest.importorskip("nvidia.cuda_nvrtc", reason="the cuda-compilers extra is not installed")
    counts = gpu_counts.instructions_per_edge(75)
    assert all(10 < counts[kind] <= 40 for kind in ("8-bit, heavy rows", "8-bit, light rows", "16-bit, extension"))
    assert 10 < counts["faint extension"] <= counts["16-bit, extension"]
    assert all(10 < counts[kind] <= 50 for kind in ("16-bit, heavy rows", "16-bit, light rows"))


def test_cupys_own_compiler_takes_it(real_cupy):
    from cupy_backends.cuda.libs import nvrtc

    unit = nvrtc.createProgram(kernel.source(), "decoder.cu", [], [])
    nvrtc.compileProgram(unit, [*kernel.OPTIONS, "-ftz=true", "-arch=sm_86"])
    assert nvrtc.getCUBIN(unit).startswith(b"\x7fELF")


def signature_of(target):
    """Cython keeps the signature in the first line of the docstring. A class gets its `self` in front."""
    try:
        signature = inspect.signature(target)
    except ValueError:
        signature = None
    if signature is None or "args" in signature.parameters:
        listed = re.match(r"[\w.]+\((.*)\)", target.__doc__)[1]
        untyped = re.sub(r"\b\w+ (?=\w)", "", listed)
        signature = inspect.signature(eval(f"lambda {untyped}: None"))
    own = [inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)] * inspect.isclass(target)
    return signature.replace(parameters=[*own, *signature.parameters.values()])


def test_every_call_fits_the_installed_cupy(real_cupy, program, install):
    cupy = install(program)
    assert runtime.why_no_gpu() is None
    history(GpuBackend(), small_context("regular", "regular", 2), [0.9, 0.9])
    assert len({name for name, _, _ in cupy.calls}) == 17
    for name, count, keywords in set(cupy.calls):
        signature_of(functools.reduce(getattr, name.split("."), real_cupy)).bind(
            *range(count), **dict.fromkeys(keywords)
        )
    with pytest.raises(TypeError):
        signature_of(real_cupy.ndarray.set).bind(0, 1, queue=2)
    for path in Path(kernel.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and (
                used := re.fullmatch(r"(?:self\._)?cupy\.([\w.]+)", ast.unparse(node))
            ):
                assert functools.reduce(getattr, used[1].split("."), real_cupy)
    assert hasattr(real_cupy.ndarray, "data")
    assert hasattr(real_cupy.cuda.MemoryPointer, "ptr")


def test_auto_takes_a_usable_gpu_and_otherwise_the_cpu(program, install):
    install(program)
    assert open_backend(RunSettings()).name == "gpu"
    install(program, devices=0)
    assert open_backend(RunSettings()).name == "cpu"
    with pytest.raises(InputError, match="no CUDA device"):
        open_backend(RunSettings(backend="gpu"))


@pytest.mark.parametrize(("found", "cause"), [(None, "CuPy is not installed"), (True, "no NVIDIA driver")])
def test_what_is_missing_is_named(monkeypatch, found, cause):
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(runtime.importlib.util, "find_spec", lambda _: found)
    monkeypatch.setattr(runtime, "has_driver", lambda: False)
    assert cause in runtime.why_no_gpu()


def test_backend_gpu_exits_2_without_one(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    cvqkd(tmp_path, "run", "--backend", "gpu", status=2, says="--backend gpu cannot be used")


@pytest.mark.gpu
class TestOnHardware:
    @pytest.fixture(autouse=True)
    def require_a_gpu(self):
        if missing := runtime.why_no_gpu():
            pytest.skip(f"no usable GPU: {missing}")

    @pytest.mark.parametrize("name", CASES)
    def test_matches_the_cpu(self, name):
        check_against_the_cpu(name)

    def test_the_same_seed_gives_the_same_key(self, tmp_path):
        reports = [
            cvqkd(tmp_path, "run", *SMALL, "--seed", 1, "--backend", kind, "--json").json for kind in ("cpu", "auto")
        ]
        assert [report["backend"] for report in reports] == ["cpu", "gpu"]
        assert reports[0]["fingerprint"] == reports[1]["fingerprint"]

    def test_the_benchmark(self, tmp_path):
        pool = cvqkd(tmp_path, "bench", "--backend", "gpu", "--no-peers", "--json").json["pool"]
        print(pool)
        assert pool["backend"] == "gpu"
