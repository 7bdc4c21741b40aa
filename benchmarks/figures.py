"""The paper's five result plots, from our own computations and runs."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.key_rates import key_rate
from ..analysis.paper_optimum import SHORTEST_QUADRATURES, objective
from ..analysis.plots import Plot
from ..analysis.real_optimum import forecast_with
from ..analysis.setting import Setting
from ..reconciliation.codes.syndromes import count_differences
from ..reconciliation.decoding.cpu import Workspace
from ..reconciliation.methods.choosing import proposal_for
from ..reconciliation.slicing.model import GaussianModel
from ..reconciliation.slicing.planner import Design, choose_design
from ..reconciliation.slicing.slice_options import DISCLOSE, Option, nearest_entries
from .machine import calibrate
from .trial import Bench, SliceBench

_RATE_SHARE = 0.9
_ROTATED_SNRS = (0.015, 0.03, 0.06, 0.1, 0.16, 0.25, 0.4, 0.6)
_CROSSING_SNRS = (0.27, 0.3, 0.35, 0.4)
_SLICED_SNRS = (0.16, 0.25, 0.4, 0.6, 1.0, 2.2, 5.0, 15.0)
_TRANSMISSIVITY = ("transmissivity", "Transmissivity T", "linear")
_ESTIMATION = ("estimation_signals", "Signals spent on estimation, N_e", "log")
_KEY = ("bits_per_signal", "Key K (bits per signal)", "linear")


def _below_capacity(snr: float) -> Design:
    """The planner's quantiser, with each coded slice's rate 10% below its capacity as in the paper's experiment."""
    design = choose_design(GaussianModel(snr), 5, "natural", 1 << 20, 0.93)
    options = []
    for planned, equivocation in zip(design.options, design.statistics.equivocations.tolist(), strict=True):
        rate = _RATE_SHARE * (1 - equivocation)
        entries = nearest_entries(1 - equivocation)
        ensemble = min(entries, key=lambda entry: abs(entry.ensemble.rate / entry.capacity - _RATE_SHARE)).ensemble
        options.append(Option(1 - rate, 0, ensemble, rate, 40) if planned.ensemble else DISCLOSE)
    return replace(design, options=tuple(options))


def _first_attempts(bench: SliceBench, blocks: int) -> dict[str, Any]:
    """Decoding with no extra parity. A slice that fails is counted, and then corrected for the sake of the next."""
    context = replace(bench.context, whole_codes=True)
    workspace = Workspace(context.graphs)
    errors = 0
    seconds = 0.0
    for alice, bob in bench.samples(blocks):
        planes, parity = bench.encode(bob)
        block = context.new_block(0, alice, parity)
        size = bench.layout.slice_bytes
        while block.outcome is None:
            start = time.perf_counter()
            truth = planes[block.slice_index, :size]
            bits = workspace.attempt(block.task()).bits
            seconds += time.perf_counter() - start
            errors += count_differences(bits[:size], truth)
            block.accept(truth)
    quadratures = blocks * bench.layout.quadratures
    bit_count = quadratures * len(bench.layout.slices)
    return {
        "bits": bit_count,
        "bit_errors": errors,
        "bit_error_rate": errors / bit_count,
        "ns_per_quadrature": 1e9 * seconds / quadratures,
    }


def _decoding_plots(quick: bool) -> Iterator[tuple[str, Plot]]:
    rows = []
    quadratures = 1 << (21 if quick else 24)
    for transmissivity in np.linspace(0.5, 0.9, 3 if quick else 9).round(3).tolist():
        snr = float(key_rate(Setting(transmissivity=transmissivity)).snr)
        design = _below_capacity(snr)
        for length in (1 << 12, 1 << 14, 1 << 16, 1 << 20):
            bench = SliceBench(snr, design, length)
            _first_attempts(bench, 1)
            point = {"series": f"N_R = {length:,}", "block_length": length, "transmissivity": transmissivity}
            rows.append(point | _first_attempts(bench, quadratures // length))
    note = f"Rates 10% below each slice's capacity, no extra parity, {quadratures:,} quadratures a point."
    errors = ("bit_error_rate", "Bit error rate after decoding", "log")
    yield (
        "bit-errors",
        Plot("Residual errors", _TRANSMISSIVITY, errors, rows, True, f"{note} Points with no error are left out."),
    )
    times = ("ns_per_quadrature", "Decoding time on one core (ns per quadrature)", "linear")
    yield "decoding-time", Plot("Decoding time", _TRANSMISSIVITY, times, rows, True, note)


def _block_length_plot(quick: bool) -> Plot:
    setting = Setting()
    snr = float(key_rate(setting).snr)
    rows = []
    machine = calibrate(snr, 5, float(setting.efficiency))

    def add(series: str, lengths: Any, rates: Any, peak: float) -> None:
        for length, rate in zip(lengths, np.maximum(rates, 0).tolist(), strict=True):
            rows.append(
                {"series": series, "block_length": round(length), "key_bits_per_second": rate, "relative": rate / peak}
            )

    lengths = np.geomspace(SHORTEST_QUADRATURES, 1e9, 81)
    rates = objective(setting, machine.seconds_per_operation * machine.operations_per_quadrature, None, True)(lengths)
    add("paper's model, a decoder for each block", lengths, rates, float(np.max(rates)))
    forecast = forecast_with(machine.speed, setting, 2 ** np.arange(14, 24, 2 if quick else 1), 1, None)
    measured = []
    for length in forecast.block_length.tolist():
        design = choose_design(GaussianModel(snr), 5, "natural", length, float(setting.efficiency))
        trial = SliceBench(snr, design, length).run(max(2, (1 << (22 if quick else 25)) // length))
        key_bits = key_rate(replace(setting, efficiency=trial.efficiency)).key_bits
        measured.append(key_bits * trial.quadratures_per_second / setting.signals)
    peak = float(forecast.bits_per_second.max())
    add("our model, one decoder", forecast.block_length, forecast.bits_per_second, peak)
    add("measured, one decoder", forecast.block_length, measured, peak)
    x = ("block_length", "Block length N_R (quadratures)", "log")
    y = ("relative", "Key bits per second, over the model's peak", "linear")
    return Plot(
        "Key rate against block length",
        x,
        y,
        rows,
        note=f"Our model's peak is {peak:.3g} bit/s of step 5 on this machine.",
    )


def _key_rows(label: str, setting: Setting) -> list[dict[str, Any]]:
    disclosed = np.asarray(setting.signals * setting.estimation_fraction).tolist()
    return [
        {"series": f"{label}{model} model", "estimation_signals": signals, "bits_per_signal": rate}
        for model in ("default", "paper")
        for signals, rate in zip(disclosed, np.asarray(key_rate(setting, model).bits_per_signal).tolist(), strict=True)
    ]


def paper_plots(quick: bool) -> Iterator[tuple[str, Plot]]:
    """Yield the name and the plot of each of the paper's five results, measuring as it goes."""
    yield from _decoding_plots(quick)
    yield "key-rate-block-length", _block_length_plot(quick)
    fractions = np.concatenate([np.geomspace(1e-7, 0.5, 120), 1 - np.geomspace(0.48, 1e-4, 40)])
    rows = [
        row
        for label, signals in (("N_o = 10⁹, ", 1e9), ("N_o = 10¹⁰, ", 1e10))
        for row in _key_rows(label, Setting(signals=signals, estimation_fraction=fractions))
    ]
    note = "Standard setting, β = 0.95."
    yield "key-estimation-fixed-total", Plot("Key against N_e at fixed N_o", _ESTIMATION, _KEY, rows, note=note)
    rows = _key_rows("", Setting(signals=np.geomspace(2e5, 2e12, 141)))
    yield "key-estimation-half", Plot("Key against N_e = N_o/2", _ESTIMATION, _KEY, rows, note=note)


def code_plots(quick: bool) -> Iterator[tuple[str, Plot]]:
    """What our codes reach: β against speed at the standard setting, and β against SNR."""

    def point(series: str, snr: float, length: int | None, target: float) -> dict[str, Any]:
        """Slices in blocks of this length, or with none a rotation in blocks of the planner's choice."""
        proposal = proposal_for("slices" if length else "multidimensional", snr, 10**9, target, length)
        trial = Bench(snr, proposal).run(1 if quick else max(3, (1 << 22) // proposal.block_quadratures))
        speed = trial.quadratures_per_second
        return {
            "series": series,
            "snr": snr,
            "target": target,
            "beta": trial.efficiency,
            "million_quadratures_per_second": speed / 1e6,
        }

    beta = ("beta", "Measured efficiency β", "linear")
    targets = (0.88, 0.9, 0.92, 0.93, 0.94, 0.95, 0.96, 0.97)
    rows = [
        point(f"N_R = {n:,}", 2.2, n, target) for n in (1 << 20, 1 << 17) for target in targets[:: 3 if quick else 1]
    ]
    speed = ("million_quadratures_per_second", "Step 5 on one core (million quadratures per second)", "linear")
    yield "beta-speed", Plot("Efficiency against speed at SNR 2.2", speed, beta, rows, True)
    rows = []
    for name, length, snrs in (("Multidimensional", None, _ROTATED_SNRS), ("Slices", 1 << 20, _SLICED_SNRS)):
        for target in (0.95,) if quick else (0.95, 0.97):
            rows += [point(f"{name}, target {target}", snr, length, target) for snr in snrs[3::3] if quick]
            rows += [point(f"{name}, target {target}", snr, length, target) for snr in snrs if not quick]
    rows += [point("Slices in long blocks, target 0.95", snr, 1 << 23, 0.95) for snr in _CROSSING_SNRS if not quick]
    yield "beta-snr", Plot("Efficiency against SNR", ("snr", "SNR", "log"), beta, rows, True)
