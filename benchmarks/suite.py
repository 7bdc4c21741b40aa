"""cvqkd bench: each stage on this machine, the pool, and other packages on the same data."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from ..analysis.key_rates import key_rate
from ..analysis.setting import Setting
from ..common.errors import InputError
from ..common.settings.party import RunSettings, available_cores
from ..common.simd.allocation import keep_buffers_in_the_heap
from ..pools.backends import open_backend
from ..reconciliation.decoding.pool import CpuBackend
from ..reconciliation.slicing.model import GaussianModel
from ..reconciliation.slicing.planner import choose_design
from .aff3ct import against_aff3ct
from .results import BenchResult, PoolRate, Rivals
from .rivals import against_information_reconciliation, against_ldpc, against_randextract, installed_version
from .stages import KEY_SHARE, hardware, pool_rates, stage_rates
from .trial import SliceBench

# The SNRs and efficiencies at which multidimensional reconciliation is set against its rival.
_LOW_SNRS = (0.03, 0.075, 0.16)
_LOW_SNR_EFFICIENCIES = (0.93, 0.95)
_STAGE_BLOCKS = 20


class Sizes(NamedTuple):
    """How much is measured."""

    block_quadratures: int
    hashed_bits: int
    rivals_hashed_bits: int
    blocks_per_decoder: int


FULL = Sizes(1 << 20, 2 * 10**9, 10**7, 100)
QUICK = Sizes(1 << 16, 1 << 24, 10**5, 20)


class Comparisons(NamedTuple):
    """Which other packages to time. `usual` is ldpc and randextract, and `export` a folder for AFF3CT's input."""

    usual: bool
    low_snr: bool
    aff3ct: Path | None
    export: Path | None


def _time_rivals(bench: SliceBench, sizes: Sizes, wanted: Comparisons, note: Callable[[str], None]) -> Rivals:
    rivals: Rivals = {"ldpc": None, "randextract": None, "information-reconciliation": None}
    if wanted.usual and installed_version("ldpc"):
        note("Timing ldpc" if sizes == QUICK else "Timing ldpc, which takes a minute or so")
        rivals["ldpc"] = against_ldpc(bench)
    if wanted.usual and installed_version("randextract"):
        note("Timing randextract")
        rivals["randextract"] = against_randextract(sizes.rivals_hashed_bits, int(KEY_SHARE * sizes.rivals_hashed_bits))
    if wanted.low_snr:
        note("Timing information-reconciliation, which takes several minutes")
        rivals["information-reconciliation"] = [
            against_information_reconciliation(snr, beta, 2) for beta in _LOW_SNR_EFFICIENCIES for snr in _LOW_SNRS
        ]
    if wanted.aff3ct or wanted.export:
        rivals["aff3ct"] = against_aff3ct(bench, wanted.aff3ct, wanted.export)
    return rivals


def run_suite(
    settings: RunSettings, efficiency: float, sizes: Sizes, wanted: Comparisons, note: Callable[[str], None]
) -> BenchResult:
    """Measure at the standard setting, with codes for this target β. `note` is told what is being timed."""
    if wanted.low_snr and not installed_version("information-reconciliation"):
        raise InputError("--low-snr needs the package information-reconciliation, which is GPL and so not installed")
    keep_buffers_in_the_heap()  # As in a run.
    standard = Setting()
    snr = float(key_rate(standard).snr)
    design = choose_design(GaussianModel(snr), int(standard.slices), "natural", sizes.block_quadratures, efficiency)
    bench = SliceBench(snr, design, sizes.block_quadratures)
    with closing(open_backend(settings)) as backend:
        note("Timing the stages and the pool")
        stages = stage_rates(bench, _STAGE_BLOCKS, sizes.hashed_bits)
        alone, together = pool_rates(bench, CpuBackend(1), backend, sizes.blocks_per_decoder)
    pool = PoolRate(
        backend=backend.name,
        workers=settings.workers or available_cores(),
        quadratures_per_second=together,
        one_worker_quadratures_per_second=alone,
        ratio=together / alone,
    )
    rivals = _time_rivals(bench, sizes, wanted, note)
    return BenchResult(
        hardware=hardware(), block_length=sizes.block_quadratures, stages=stages, pool=pool, peers=rivals
    )
