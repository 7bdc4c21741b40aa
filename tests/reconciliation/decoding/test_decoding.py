import numpy as np
import pytest
from cvqkd.benchmarks.trial import SliceBench
from cvqkd.reconciliation.codes.code import build_code
from cvqkd.reconciliation.codes.description import CodeDescription
from cvqkd.reconciliation.decoding.arithmetic import NARROW, NARROW_DOUBTS, NARROW_SIZES, WIDE
from cvqkd.reconciliation.decoding.cpu import CpuDevice, Workspace, start_from
from cvqkd.reconciliation.decoding.extension import WEIGHT_SCALE
from cvqkd.reconciliation.decoding.interface import Attempt, Graph, Stalled, Task, decode_until_outcome
from cvqkd.reconciliation.decoding.pool import InlineBackend
from cvqkd.reconciliation.slicing.llrs import look_up_llrs
from cvqkd.reconciliation.slicing.model import GaussianModel
from cvqkd.reconciliation.slicing.multi_edge import as_multi_edge
from cvqkd.reconciliation.slicing.parity import next_extra
from cvqkd.reconciliation.slicing.planner import choose_design
from small_codes import SMALL_CODES, restless_word
from twins import dense_matrix, layered_fixed_point, pack, sum_product, unpack, wide_correction, wide_heap_size

FORMATS = pytest.mark.parametrize("form", [WIDE, NARROW], ids=["16-bit", "8-bit"])


def bench(length, efficiency=0.9, true_snr=2.2):
    return SliceBench(true_snr, choose_design(GaussianModel(2.2), 5, "natural", length, efficiency), length)


def decode(code, llrs, syndrome, iterations):
    workspace, start = Workspace([Graph(code)]), start_from(llrs, code.lift)
    return workspace.attempt(Task(Graph(code), code.row_starts, syndrome, (iterations, iterations), start)), workspace


@FORMATS
@pytest.mark.parametrize("name", SMALL_CODES)
@pytest.mark.parametrize("spread", [0.03, 0.8])
def test_iterations_match_the_plain_twin_bit_for_bit(form, name, spread):
    code, random, bounds = build_code(SMALL_CODES[name]), np.random.default_rng(0), np.iinfo(form.dtype)
    llrs = random.normal(0, spread * bounds.max, code.length_bits).clip(bounds.min, bounds.max).astype(form.dtype)
    syndrome = random.integers(0, 2, code.block_rows * code.lift, np.uint8)
    attempt, workspace = decode(code, llrs, pack(syndrome), 4)
    expected = layered_fixed_point(code, llrs, syndrome, attempt.iterations)[0]
    assert attempt.iterations > 1
    assert np.array_equal(workspace.beliefs(code).ravel(), expected)
    assert attempt.unsatisfied == np.count_nonzero(dense_matrix(code) @ (expected < 0) % 2 != syndrome)


def test_a_16_bit_box_plus_is_never_negative():
    """The GPU relies on it. Past these sizes the correction is smaller than the lesser one."""
    first, second = np.meshgrid(np.arange(300), np.arange(2400))
    assert (
        np.minimum(first, second) - wide_correction(abs(first - second)) + wide_correction(first + second)
    ).min() == 0


def test_the_tables_of_doubts_follow_their_formula():
    def doubt(nats):
        return -np.log(np.tanh(nats / 2))

    sizes, sums = np.arange(4, 128), np.arange(1, 256)
    exact = 100 * doubt(sizes / 6).reshape(-1, 4).mean(axis=1)
    assert np.take(NARROW_DOUBTS, sizes[::4] // 4, mode="clip") == pytest.approx(exact, abs=0.6)
    found = np.max([np.take(table, sums // 4**at, mode="clip") for at, table in enumerate(NARROW_SIZES)], axis=0)
    assert found == pytest.approx(6 * doubt(sums / 100), abs=1.1, rel=0.06)


@pytest.mark.parametrize("count", [7, 30, 100])
@pytest.mark.parametrize("least_nats", [0.5, 1, 2, 4, 6])
def test_a_16_bit_heap_is_close_to_the_box_plus_of_its_sizes(count, least_nats):
    nats = least_nats + np.random.default_rng(0).exponential(3, (count, 500))
    exact = 2 * np.arctanh(np.tanh(nats / 2).prod(axis=0))
    found = wide_heap_size(WIDE.fixed_point(nats).astype(int)) / WIDE.units_per_nat
    assert found == pytest.approx(exact, abs=0.25, rel=0.2)


@FORMATS
def test_settled_heavy_columns_rest_as_in_the_plain_twin(form):
    code, llrs, syndrome = restless_word(form)
    workspace, degrees = Workspace([Graph(code)]), np.bincount(code.columns)
    beliefs, messages, rested = llrs, None, set()
    workspace.attempt(Task(Graph(code), code.row_starts, pack(syndrome), (99, 24), start_from(llrs, code.lift)))
    for turn, iterations in enumerate([3] * 8):
        weakest = np.abs(beliefs.astype(int)).reshape(-1, code.lift).min(axis=1)
        may_rest = (degrees >= 4) & (weakest >= round(8 * form.units_per_nat)) & (turn >= 2)
        resting = [column for column in np.flatnonzero(may_rest) if (column + turn) % 8]
        beliefs, messages = layered_fixed_point(code, beliefs, syndrome, iterations, resting, messages)
        rested |= set(resting)
    assert 2 < len(rested) < np.count_nonzero(degrees >= 4)
    assert np.array_equal(workspace.beliefs(code).ravel(), beliefs)


@pytest.mark.parametrize("splits", [0, 9, 20])
def test_a_multi_edge_code_keeps_its_checks_as_a_core_and_an_extension(splits):
    code, random = build_code(SMALL_CODES["multi-edge"]), np.random.default_rng(splits)
    parts, bits = as_multi_edge(code, 12), random.integers(0, 2, code.length_bits, np.uint8)
    core_bits, first = bits[: parts.core.length_bits], code.syndrome(pack(bits))
    assert np.array_equal(unpack(parts.word(pack(core_bits), first)), bits)
    starts, syndrome = code.apply_splits(code.row_starts, first, 0, code.split_parity(pack(bits), 0, splits))
    core_starts, core_syndrome, rows = parts.rows(starts, syndrome, WIDE.fixed_point(1 - 2.0 * bits))
    assert np.array_equal(dense_matrix(parts.core, core_starts) @ core_bits % 2, unpack(core_syndrome))
    assert np.array_equal(dense_matrix(parts.extension, rows.row_starts) @ core_bits % 2, rows.weights < 0)
    tanhs = np.sort(np.abs(rows.weights)) / (WEIGHT_SCALE * 2**15)
    assert tanhs[: 12 * code.lift] == pytest.approx(np.tanh(0.5), abs=0.015)
    assert tanhs[12 * code.lift :] == pytest.approx(1, abs=0.01)
    assert len(core_starts) + len(rows.row_starts) == code.block_rows + splits + 2


@FORMATS
@pytest.mark.parametrize(("columns", "rows", "deviation"), [(32, 16, 0.84), (64, 8, 0.495)])
def test_as_good_as_float_sum_product_in_the_waterfall(form, columns, rows, deviation):
    code = build_code(CodeDescription(lift=32, core_rows=rows, groups=((columns, 3, 0),)))
    matrix, random, ours, theirs = dense_matrix(code), np.random.default_rng(0), 0, 0
    for _ in range(80):
        bits = random.integers(0, 2, code.length_bits, np.uint8)
        llrs, syndrome = 2 * random.normal(1 - 2.0 * bits, deviation) / deviation**2, code.syndrome(pack(bits))
        ours += np.array_equal(unpack(decode(code, form.fixed_point(llrs), syndrome, 60)[0].bits), bits)
        theirs += np.array_equal(sum_product(matrix, llrs, unpack(syndrome)), bits)
    assert 20 < theirs < 78
    assert ours >= theirs - 4


@FORMATS
def test_erasures_are_filled_in(form):
    code, random = build_code(SMALL_CODES["regular"]), np.random.default_rng(0)
    bits = random.integers(0, 2, code.length_bits, np.uint8)
    llrs = form.fixed_point(np.where(random.random(len(bits)) < 0.3, 0, 1e9 * (1 - 2.0 * bits)))
    assert np.array_equal(unpack(decode(code, llrs, code.syndrome(pack(bits)), 50)[0].bits), bits)


def test_looked_up_llrs_match_the_model():
    blocks = bench(10_002)
    alice, bob = next(blocks.samples(1))
    planes = blocks.encode(bob)[0]
    for index, code in blocks.codes.items():
        table = blocks.context.tables[index]
        form = NARROW if table.dtype == np.int8 else WIDE
        llrs = np.empty(code.length_bits, table.dtype)
        look_up_llrs(alice, planes, index, table, code.block_columns, code.lift, llrs, code.lift)
        found, exact = np.split(llrs, [len(alice)]), blocks.exact_llrs(alice, planes, index)
        assert np.abs(found[0] - form.fixed_point(exact).astype(int)).max() <= 0.2 * form.units_per_nat
        assert np.all(found[1] == np.iinfo(table.dtype).max)


def test_a_wrong_codeword_is_caught_and_repaired():
    blocks = bench(1 << 14)
    alice, bob = next(blocks.samples(1))
    planes, parity = blocks.encode(bob)
    block, device = blocks.context.new_block(0, alice, parity), CpuDevice(blocks.context.graphs)
    workspace, index = device.reserve(), block.slice_index
    wrong = device.attempt([(block.task(), workspace)])[0].bits
    wrong[5] ^= 1
    block.record(Attempt(1, 0, wrong))
    assert block.outcome == Stalled(0, index)
    code = blocks.codes[index]
    block.add_parity(next_extra(blocks.layout, index, code, 0).parity(planes[index], code))
    assert np.array_equal(decode_until_outcome(device, block, workspace).planes, planes)


@pytest.mark.slow
def test_extra_parity_continues_stalled_blocks_at_little_cost():
    """Saturated 8-bit beliefs must not run away, and a multi-edge code needs its parity in the extension."""
    trial = bench(1 << 18, 0.95, true_snr=2.1).run(4)
    assert trial.requests > 2
    assert trial.efficiency > 0.94


def test_a_hopeless_block_is_reconciled_in_the_end():
    blocks = bench(4096)
    (alice, _), (_, unrelated) = blocks.samples(2)
    trial = blocks.reconcile(iter([(alice, unrelated)]), 1, InlineBackend())
    assert trial.leaked_bits > 5 * 4096
    assert trial.requests > 3 * len(blocks.codes)
