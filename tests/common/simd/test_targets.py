import json
import os
import resource
import shutil
import subprocess
import sys
from types import SimpleNamespace

import kernel_digests
import llvmlite.binding as llvm
import pytest
from cvqkd.common.simd.carryless import best_instruction, emit_product
from cvqkd.common.simd.special import emit_look_up
from cvqkd.common.simd.target import CPU_FEATURES, enabled_features
from llvmlite import ir
from outside import ROOT


@pytest.mark.slow
@pytest.mark.parametrize(("features", "instruction"), [("", "portable"), ("+pclmul", "pclmulqdq")])
def test_plainer_cpus_give_identical_results(features, instruction):
    if features and "pclmul" not in CPU_FEATURES:
        pytest.skip("this CPU has no PCLMULQDQ")
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, kernel_digests.__file__, "hashes" if features else "all"]
    printed = subprocess.run(command, env=os.environ | target, capture_output=True, check=True).stdout
    assert json.loads(printed) == [instruction, kernel_digests.digests(bool(features))]


def compiled_for_aarch64(kind, emit):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(kind, [kind, kind]), "probe")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(emit(builder, *function.args))
    try:
        machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(features="+neon,+aes")
    except RuntimeError:
        pytest.skip("this llvmlite has no AArch64 back end")
    return machine.emit_assembly(llvm.parse_assembly(str(module)))


def test_the_aarch64_product_compiles_to_pmull():
    def emit(builder, left, right):
        return builder.xor(*emit_product(builder, "pmull", left, right))

    assert compiled_for_aarch64(ir.VectorType(ir.IntType(64), 4), emit).count("pmull") == 4


def test_an_aarch64_look_up_compiles_to_tbl():
    def emit(builder, places, _):
        return emit_look_up(builder, frozenset({"neon"}), tuple(range(40, 56)), places)

    assert compiled_for_aarch64(ir.VectorType(ir.IntType(8), 64), emit).count("\ttbl") == 4


@pytest.mark.slow
def test_a_cached_kernel_does_not_outlive_a_change_to_its_helper(tmp_path):
    shutil.copytree(
        ROOT / "common" / "simd", tmp_path / "kernels" / "simd", ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copytree(ROOT / "common" / "files", tmp_path / "kernels" / "files")
    shutil.copy(ROOT / "common" / "errors.py", tmp_path / "kernels")
    (tmp_path / "kernels" / "user").mkdir()
    (tmp_path / "kernels" / "user" / "main.py").write_text(
        "from ..simd.target import kernel\nfrom .helper import value\nprint(kernel(lambda: value())())"
    )
    for value in ("1", "22"):
        helper = f"from ..simd.target import inlined\nvalue = inlined(lambda: {value})"
        (tmp_path / "kernels" / "user" / "helper.py").write_text(helper)
        done = subprocess.run([sys.executable, "-m", "kernels.user.main"], cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout == f"{value}\n", done.stderr


@pytest.fixture
def package(tmp_path):
    """A package with our cache, and a function that runs one kernel of it in a new process."""
    for folder in ("simd", "files"):
        shutil.copytree(ROOT / "common" / folder, tmp_path / "kernels" / folder, ignore=shutil.ignore_patterns("__py*"))
    shutil.copy(ROOT / "common" / "errors.py", tmp_path / "kernels")
    for name, text in {
        "base.py": "BASE = 1",
        "files/constants.py": "from ..base import BASE\nLIMIT = 2 * BASE",
        "main.py": "from .files.constants import LIMIT\nfrom .simd.target import kernel\n"
        "add = kernel(lambda x: x + LIMIT)\nprint(add(1), add(0.5), len(add.stats.cache_hits))",
    }.items():
        (tmp_path / "kernels" / name).write_text(text)

    def run(**options):
        command = [sys.executable, "-B", "-m", "kernels.main"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.stderr == ""
        return done.stdout.strip()

    return run


@pytest.mark.slow
def test_a_cached_kernel_does_not_outlive_a_change_to_a_distant_constant(tmp_path, package):
    assert package() == "3 2.5 0"
    (tmp_path / "kernels" / "base.py").write_text("BASE = 10")
    assert package() == "21 20.5 0"


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_and_a_full_disk_does_no_harm(tmp_path, package):
    assert package(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))) == "3 2.5 0"
    assert package() == "3 2.5 0"
    (index,) = tmp_path.rglob("*.nbi")
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(first.read_bytes()[:1000] + bytes(500) + first.read_bytes()[1500:])
    second.write_bytes(second.read_bytes()[:100])
    assert package() == "3 2.5 0"
    index.write_bytes(b"")
    assert (package(), package()) == ("3 2.5 0", "3 2.5 2")


@pytest.mark.parametrize(("triple", "reported"), [("arm64-apple-darwin23", ""), ("aarch64-linux-gnu", "+neon,+crypto")])
def test_pmull_is_chosen_however_llvm_names_it(monkeypatch, triple, reported):
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: SimpleNamespace(flatten=lambda: reported))
    assert best_instruction(triple.split("-")[0], enabled_features(triple)) == "pmull"
    assert best_instruction("aarch64", frozenset({"neon"})) == "portable"
