import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import kernel_digests
import llvmlite.binding as llvm
import pytest
from cvqkd.common.simd.carryless import best_instruction, emit_product
from cvqkd.common.simd.special import emit_look_up
from cvqkd.common.simd.target import FEATURES, enabled_features
from llvmlite import ir
from outside import ROOT


@pytest.mark.parametrize(("features", "instruction"), [("", "portable"), ("+pclmul", "pclmulqdq")])
def test_plainer_cpus_give_identical_results(features, instruction):
    if features and "pclmul" not in FEATURES:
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


@pytest.mark.parametrize(("triple", "reported"), [("arm64-apple-darwin23", ""), ("aarch64-linux-gnu", "+neon,+crypto")])
def test_pmull_is_chosen_however_llvm_names_it(monkeypatch, triple, reported):
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: SimpleNamespace(flatten=lambda: reported))
    assert best_instruction(triple.split("-")[0], enabled_features(triple)) == "pmull"
    assert best_instruction("aarch64", frozenset({"neon"})) == "portable"
