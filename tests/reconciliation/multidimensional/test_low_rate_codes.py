import math

import numba
import numpy as np
import pytest
from cvqkd.benchmarks.trial import Bench
from cvqkd.reconciliation.codes.code import Code
from cvqkd.reconciliation.decoding import extension, faint
from cvqkd.reconciliation.decoding.arithmetic import WIDE
from cvqkd.reconciliation.decoding.layers import MARGIN
from cvqkd.reconciliation.decoding.pool import CpuBackend, InlineBackend
from cvqkd.reconciliation.design.densities import CHECK, ENTROPIES, POINTS, VARIABLE, density_of
from cvqkd.reconciliation.design.populations import MEMBERS, PopulationNode
from cvqkd.reconciliation.methods.choosing import best_proposal, proposal_for
from cvqkd.reconciliation.multidimensional.channel import WEIGHTS, capacity_and_dispersion, true_llrs
from cvqkd.reconciliation.multidimensional.design import design_low_rate_entries
from cvqkd.reconciliation.multidimensional.ensemble import shipped_low_rate_entries
from cvqkd.reconciliation.multidimensional.evolution import low_rate_iterations
from cvqkd.reconciliation.multidimensional.extended_code import build_extended
from cvqkd.reconciliation.multidimensional.outer import corrected, power_sums
from hypothesis import given
from hypothesis import strategies as st
from small_codes import SMALL_EXTENDED
from twins import dense_matrix, pack, unpack

from pools import rotated_history


@pytest.mark.parametrize(("snr", "ceiling"), [(0.02, 0.998), (0.1, 0.989), (0.5, 0.956), (1, 0.919)])
def test_what_eight_dimensions_can_reach(snr, ceiling):
    assert capacity_and_dispersion(snr)[0] / (math.log2(1 + snr) / 2) == pytest.approx(ceiling, abs=6e-4)


@numba.njit
def update_row(posteriors, rows, lift, row):
    extension.update_row(posteriors, rows, lift, row)


@numba.njit
def confidence(posteriors, block_columns, lift):
    return extension.confidence(posteriors, block_columns, lift)


def messages_of(messages, edges, lift, is_faint):
    """A block row's messages, of shape (edges, lift). Faint ones are paired bytes, and the edges take turns."""
    if not is_faint:
        return messages.reshape(-1, lift)[edges]
    steps = messages.view(np.int8).reshape(-1, lift)[edges].astype(int)
    return faint.MESSAGE_STEP * steps.reshape(lift // 64, len(steps), 32, 2).transpose(1, 0, 3, 2).reshape(-1, lift)


@pytest.mark.parametrize(("is_faint", "own_nats"), [(False, 1), (True, 0.4)])
def test_the_extension_is_updated_as_by_sum_product(is_faint, own_nats):
    random, degrees = np.random.default_rng(0), np.arange(3 * (extension.MAX_ROW_DEGREE + 1)) // 3
    columns = np.concatenate([random.permutation(8)[:degree] for degree in degrees])
    arrays = np.append(0, np.cumsum(degrees)), columns, random.integers(0, 64, len(columns))
    rows = Code(64, 8, *(array.astype(np.int32) for array in arrays))
    lift, unit = rows.lift, WIDE.units_per_nat
    padded = np.zeros((rows.block_columns, lift + 2 * MARGIN), np.int16)
    beliefs, messages = padded[:, MARGIN:-MARGIN], random.normal(0, 0.2 * unit, rows.edge_count).astype(np.int16)
    own, flips = (
        random.normal(0, own_nats * unit, rows.block_rows * lift).astype(np.int16),
        random.integers(0, 2, rows.block_rows * lift),
    )
    weights = own.copy()
    extension.to_weights(weights, pack(flips), is_faint)
    for row in range(rows.block_rows):
        beliefs[:] = random.normal(0, 2 * unit, beliefs.shape)
        edges, lanes = slice(*rows.row_starts[row : row + 2]), slice(row * lift, (row + 1) * lift)
        places = rows.columns[edges, None], (rows.shifts[edges, None] + np.arange(lift)) % lift
        expected, incoming = beliefs.copy(), beliefs[places] - messages_of(messages, edges, lift, is_faint)
        tanhs = np.vstack([np.tanh(incoming / unit / 2), np.tanh(own[lanes] / unit / 2) * (1 - 2 * flips[lanes])])
        exact = np.array([2 * np.arctanh(np.delete(tanhs, edge, 0).prod(axis=0)) for edge in range(len(incoming))])
        graph = extension.Extension(rows.row_starts, rows.columns, rows.shifts, weights, messages, is_faint)
        update_row(padded.ravel(), graph, lift, row)
        sent = messages_of(messages, edges, lift, is_faint)
        assert sent / unit == pytest.approx(exact.reshape(sent.shape), rel=0.15, abs=0.04)
        expected[places] = incoming + sent
        assert np.array_equal(beliefs, expected)
    assert confidence(padded.ravel(), rows.block_columns, lift) == np.minimum(abs(beliefs), 4096).sum()


def test_the_extension_has_its_rows_and_each_determines_one_bit():
    code, random = build_extended(SMALL_EXTENDED), np.random.default_rng(0)
    matrix = dense_matrix(code.extension)
    assert np.bincount(matrix.sum(axis=1, dtype=int))[1:].tolist() == [
        64 * count for count in SMALL_EXTENDED.rows_by_degree
    ]
    core, own = random.integers(0, 2, matrix.shape[1]), random.integers(0, 2, len(matrix))
    assert np.array_equal(unpack(code.extension_parity(pack(core), pack(own))), (matrix @ core + own) % 2)


@given(st.integers(0, 20), st.sampled_from([800, 70_000]))
def test_the_outer_code_corrects_as_many_errors_as_it_has_sums(errors, length):
    random = np.random.default_rng(errors)
    truth = random.integers(0, 2, length)
    found = corrected(pack(truth ^ (random.permutation(length) < errors)), power_sums(pack(truth), 0, 16))
    assert np.array_equal(found, pack(truth)) == (errors <= 16)


@pytest.mark.parametrize("is_ranked", [False, True])
def test_shipped_ensembles_decode_as_the_table_says(is_ranked):
    for entry in shipped_low_rate_entries(is_ranked)[::13]:
        rate = entry.efficiency * (1 - density_of(true_llrs(entry.snr), WEIGHTS) @ ENTROPIES)
        (iterations,) = low_rate_iterations([entry.shape], [rate], entry.snr, budget=1000)
        assert iterations == pytest.approx(entry.iterations, rel=0.05)


@pytest.mark.parametrize("node", [CHECK, VARIABLE])
def test_a_population_evolves_as_its_members_do_alone(node):
    random = np.random.default_rng(0)
    first, second = random.dirichlet(np.ones(POINTS), (2, MEMBERS)).astype(np.float32)
    counts = random.uniform(1, 9, MEMBERS)
    population = PopulationNode(node)
    combined = population.combine(first.T.copy(), second.T.copy())
    (powers,) = population.powers(first.T.copy(), counts[None])
    for member in range(MEMBERS):
        alone = first[member].astype(float)
        assert combined[:, member] == pytest.approx(node.combine(alone, second[member].astype(float)), abs=1e-5)
        assert powers[:, member] @ ENTROPIES == pytest.approx(node.power(alone, counts[member]) @ ENTROPIES, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("is_ranked", [False, True])
def test_the_design_tool_improves_on_its_start(is_ranked):
    (entry,) = design_low_rate_entries(0.16, prices=(2.5e-4,), evaluations=3 * MEMBERS, is_ranked=is_ranked)
    assert 0.915 < entry.efficiency < entry.threshold < 1


@pytest.mark.parametrize(
    ("snr", "target", "blocks"), [(0.015, 0.94, 1), (0.041, 0.95, 2), (0.09, 0.96, 3), (0.19, 0.95, 6)]
)
def test_planned_codes_reach_their_target(snr, target, blocks):
    bench = Bench(snr, proposal_for("multidimensional", snr, 10**9, target))
    assert bench.reconcile(bench.samples(blocks), blocks, InlineBackend()).efficiency >= target


@pytest.mark.slow
def test_a_tight_target_at_a_very_low_snr_is_reached():
    bench = Bench(0.03, proposal_for("multidimensional", 0.03, 10**9, 0.97))
    assert bench.reconcile(bench.samples(2), 2, InlineBackend()).efficiency >= 0.97


def test_a_worse_channel_gets_extra_parity_in_small_steps():
    bench = Bench(0.095, proposal_for("multidimensional", 0.1, 10**9, 0.95, 1 << 18))
    trial = bench.reconcile(bench.samples(4), 4, InlineBackend())
    assert trial.requests > 2 and trial.efficiency > 0.87


@pytest.mark.parametrize("snr", [0.1, 1.5])
def test_no_block_is_dropped_however_hopeless(snr):
    bench = Bench(snr, proposal_for("multidimensional", snr, 4096, 0.9))
    (alice, _), (_, unrelated) = bench.samples(2)
    assert bench.reconcile(iter([(alice, unrelated)]), 1, InlineBackend()).leaked_bits > 4096


def test_the_result_does_not_depend_on_the_pool():
    assert rotated_history(InlineBackend(), blocks=5) == rotated_history(CpuBackend(3), blocks=5)


@pytest.mark.parametrize(("snr", "rotates"), [(0.03, True), (0.2, True), (0.8, False), (15, False)])
def test_the_better_method_is_chosen(snr, rotates):
    assert (best_proposal("auto", snr, 10**7, 0.95).quantiser is None) == rotates
