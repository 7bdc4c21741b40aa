import numpy as np
import pytest
from cvqkd.benchmarks.trial import SliceBench
from cvqkd.reconciliation.slicing.model import GaussianModel
from cvqkd.reconciliation.slicing.planner import choose_design, make_plan
from cvqkd.reconciliation.slicing.quantiser import Quantiser, count_signals, empty_histogram
from hypothesis import given
from hypothesis import strategies as st
from twins import unpack


@given(st.integers(1, 8), st.sampled_from(["natural", "gray"]), st.integers(1, 3000))
def test_slices_and_their_histogram_match_plain_binning(slices, labelling, signals):
    samples = np.random.default_rng(signals).integers(-32768, 32768, 2 * signals, np.int16)
    planes = Quantiser(slices=slices, labelling=labelling, step=0.125).slice_samples(samples, 4096)
    levels = np.clip(samples.astype(int) // 512 + 2 ** (slices - 1), 0, 2**slices - 1)
    labels = levels ^ levels >> 1 if labelling == "gray" else levels
    for index, plane in enumerate(planes):
        assert np.array_equal(unpack(plane), np.pad(labels >> index & 1, (0, -len(labels) % 32)))
    counts = empty_histogram()
    count_signals(planes, signals, counts)
    assert np.array_equal(counts[:, :256].ravel(), np.bincount(labels[0::2] + 256 * labels[1::2], minlength=1 << 16))


def test_slice_capacities_match_a_simulation():
    model, random = GaussianModel(2.2), np.random.default_rng(0)
    quantiser, x = Quantiser(slices=5, labelling="gray", step=0.2), random.normal(size=100_000)
    levels = np.clip(np.floor(random.normal(model.correlation * x, model.noise) / 0.2) + 16, 0, 31).astype(int)
    labels = quantiser.labels[levels]
    for index, llrs in enumerate(model.llrs(quantiser, x)):
        signed = llrs[labels % (1 << index), np.arange(len(x))] * (1 - 2 * (labels >> index & 1))
        surprise = np.logaddexp(0, -signed).mean() / np.log(2)
        assert surprise == pytest.approx(model.statistics(quantiser).equivocations[index], abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    ("snr", "length", "target"),
    [
        (2.2, 1 << 20, 0.95),
        (2.2, 1 << 20, 0.96),
        (0.5, 1 << 20, 0.9),
        (1, 1 << 20, 0.94),
        (5, 1 << 20, 0.94),
        (15, 1 << 20, 0.94),
        (2.2, 10**5, 0.92),
    ],
)
def test_planned_codes_reach_their_target(snr, length, target):
    design = choose_design(GaussianModel(snr), 5, "natural", length, target)
    assert SliceBench(snr, design, length).run(4_200_000 // length).efficiency >= target


@pytest.mark.parametrize("slices", range(1, 9))
def test_every_number_of_slices_does_as_planned(slices):
    design = choose_design(GaussianModel(2.2), slices, "natural", 1 << 16, 0.9)
    assert SliceBench(2.2, design, 1 << 16).run(8).efficiency == pytest.approx(design.efficiency, abs=0.015)
    assert (design.efficiency >= 0.9) == (slices > 3) or slices == 3


def test_a_low_rate_slice_that_stalls_is_not_disclosed_on_top_of_its_syndrome():
    design = choose_design(GaussianModel(2.2), 5, "natural", 30_000, 0.95)
    assert SliceBench(2.2, design, 30_000).run(100).efficiency > 0.94


def test_the_tightest_low_rate_codes_have_no_light_codewords():
    design = choose_design(GaussianModel(0.5), 5, "natural", 1 << 20, 0.97)
    assert SliceBench(0.5, design, 1 << 20).run(4).efficiency > 0.95


def test_a_higher_target_costs_more_work():
    works = [choose_design(GaussianModel(2.2), 5, "natural", 1 << 20, target).work for target in (0.9, 0.93, 0.96)]
    assert works[0] < works[1] < works[2]


@pytest.mark.slow
@given(st.integers(1, 70_000))
def test_any_last_block_has_a_plan(signals):
    design = choose_design(GaussianModel(2.2), 5, "natural", 1 << 16, 0.9, checked=False)
    plan = make_plan(design, (1 << 16) + 2 * signals, 1 << 16)
    assert sum(plan.layout(block).quadratures for block in range(plan.block_count)) == (1 << 16) + 2 * signals
