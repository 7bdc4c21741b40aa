"""β = 0.95 at the SNRs where the two methods cross."""

import pytest
from cvqkd.benchmarks.trial import Bench
from cvqkd.common.settings.party import ProtocolSettings
from cvqkd.reconciliation.decoding.pool import InlineBackend
from cvqkd.reconciliation.messages import CodePlan
from cvqkd.reconciliation.methods.base import Requirements
from cvqkd.reconciliation.methods.choosing import best_proposal
from cvqkd.reconciliation.methods.slices import SLICING
from cvqkd.reconciliation.slicing.model import GaussianModel

QUADRATURES = 1 << 24


@pytest.mark.slow
@pytest.mark.parametrize(("snr", "method"), [(0.27, "multidimensional"), (0.33, "slices")])
def test_a_real_block_reaches_it(snr, method):
    bench = Bench(snr, best_proposal("auto", snr, 10**9, 0.95), seed=2)
    assert bench.proposal.method.name == method
    assert bench.reconcile(bench.samples(1), 1, InlineBackend()).efficiency >= 0.95


def proposed(may_lengthen=True, **settings):
    needs = Requirements(
        ProtocolSettings(**settings), GaussianModel(0.35), QUADRATURES, 4096, 1, id, True, may_lengthen
    )
    return SLICING.propose(needs)


@pytest.mark.slow
def test_only_auto_lengthens_the_blocks_of_a_run_and_only_then_does_bob_agree():
    long = proposed(reconciliation="auto")
    assert long.efficiency >= 0.95 > proposed(reconciliation="slices").efficiency
    assert proposed(reconciliation="auto", may_lengthen=False).block_quadratures == 1 << 20
    assert proposed(reconciliation="auto", block_length_quadratures=500_000).block_quadratures == 500_000
    offer = CodePlan.model_construct(plan=long.context(QUADRATURES, bytes(8)).plan)
    for method, is_allowed in (("auto", True), ("slices", False)):
        protocol = ProtocolSettings(reconciliation=method)
        assert SLICING.allows_offer(protocol, offer, QUADRATURES, long.quantiser) == is_allowed
