"""cvqkd keyrate: the key that a setting should give, at one point or along sweeps."""

import math
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..common.errors import InputError
from .options import Csv, Json, number, option

if TYPE_CHECKING:
    from ..analysis import Setting
    from ..scenarios.scenario import Scenario

_MOST_POINTS = 100_000
_TUNABLE = ("va", "estimation_fraction")
_TERMS = {
    "mutual_information": "Mutual information",
    "reconciliation": "Reconciliation short of β = 1",
    "failed_blocks": "Blocks that fail",
    "de_finetti": "De Finetti reduction",
}


def _flag(help_text: str, metavar: str) -> Any:
    return option(help_text, metavar, "Setting")


def values_of(text: str, flag: str) -> list[float]:
    """One value, a list such as 1,2,5, or START:STOP:COUNT with an optional :log."""
    import numpy as np

    if ":" not in text:
        return [number(part, flag, -1e300, 1e300) for part in text.split(",")]
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(f"{flag} takes a sweep as START:STOP:COUNT or START:STOP:COUNT:log (got {text})")
    start, stop = (number(part, flag, 1e-300 if parts[3:] else -1e300, 1e300) for part in parts[:2])
    count = int(number(parts[2], f"the count of {flag}", 1, _MOST_POINTS))
    return [float(f"{value:.12g}") for value in (np.geomspace if parts[3:] else np.linspace)(start, stop, count)]


def steady_setting(scenario: "Scenario") -> "Setting":
    from ..analysis import Setting

    protocol, detector, channel = scenario.protocol, scenario.detector, scenario.channel
    return Setting(
        signals=max(protocol.signals * (1 - channel.lost_fraction), 10),
        va=protocol.va_snu,
        transmissivity=channel.steady_transmissivity,
        excess_noise=channel.excess_noise_snu,
        detector_efficiency=detector.efficiency,
        detector_noise=detector.noise_snu,
        trusted=detector.trusted,
        efficiency=protocol.efficiency,
        estimation_fraction=protocol.estimation_fraction,
        slices=protocol.nominal_slices,
        epsilon=protocol.epsilon,
    )


def _swept(base: "Setting", flags: dict[str, str]) -> "Setting":
    """Every combination of the flags' values, along one axis."""
    import numpy as np

    from ..analysis.setting import checked

    for first, second in (("transmissivity", "loss_db"), ("estimation_fraction", "estimation_signals")):
        if first in flags and second in flags:
            raise InputError(f"give only one of --{first} and --{second}".replace("_", "-"))
    lists = {name: values_of(text, f"--{name}".replace("_", "-")) for name, text in flags.items()}
    if math.prod(map(len, lists.values())) > _MOST_POINTS:
        raise InputError(f"the sweeps have more than {_MOST_POINTS:,} points together")
    grid: dict[str, Any] = {
        name: axis.ravel() for name, axis in zip(lists, np.meshgrid(*lists.values(), indexing="ij"), strict=True)
    }
    if "loss_db" in grid:
        grid["transmissivity"] = 10 ** (-checked("--loss-db", grid.pop("loss_db"), 0, 200) / 10)
    if "estimation_signals" in grid:
        disclosed, signals = grid.pop("estimation_signals"), grid.get("signals", base.signals)
        if np.any((disclosed < 1) | (disclosed >= signals)):
            raise InputError("--estimation-signals should be at least 1, and fewer than --signals")
        grid["estimation_fraction"] = disclosed / signals
    return replace(base, **grid)


def _tuned(setting: "Setting", model: str, names: list[str]) -> "Setting":
    from ..analysis import best_estimation_fraction, best_va

    for name in names * (3 if len(names) > 1 else 1):  # Each optimum depends a little on the other.
        change: dict[str, Any] = {name: (best_va if name == "va" else best_estimation_fraction)(setting, model)}
        setting = replace(setting, **change)
    return setting


def _rows(setting: "Setting", model: str) -> list[dict[str, Any]]:
    import numpy as np

    from ..analysis import fewest_signals, key_rate, plob_bound

    rate, best = key_rate(setting, model), _tuned(setting, model, list(_TUNABLE))
    best_bits = key_rate(best, model).key_bits
    columns = {field.name: getattr(setting, field.name) for field in fields(setting)}
    columns |= {
        "loss_db": 10 * np.log10(1 / setting.transmissivity),
        "estimation_signals": setting.signals * setting.estimation_fraction,
        **{field.name: getattr(rate, field.name) for field in fields(rate) if field.name != "terms"},
        **{f"{name}_bits": bits for name, bits in rate.terms.items()},
        "plob_bits_per_signal": plob_bound(setting.transmissivity),
        "fewest_signals": fewest_signals(setting, model),
        "best_va": np.where(best_bits > 0, best.va, np.inf),
        "best_estimation_signals": np.where(best_bits > 0, np.round(best.signals * best.estimation_fraction), np.inf),
        "best_key_bits": best_bits,
    }
    whole = ("key_bits", "best_key_bits", "slices", "fewest_signals", "best_estimation_signals")
    lists = [array.ravel().tolist() for array in np.broadcast_arrays(*columns.values())]
    return [
        {"model": model}
        | {
            name: None if value == math.inf else round(value) if name in whole else value
            for name, value in zip(columns, row, strict=True)
        }
        for row in zip(*lists, strict=True)
    ]


def _show_point(row: dict[str, Any]) -> None:
    from ..scenarios.wording import BUDGET_TERMS
    from .output import results, show_table

    results.print(
        f"{row['signals']:.4g} signals, V_A = {row['va']:.4g}, "
        f"T = {row['transmissivity']:.4g} ({row['loss_db']:.3g} dB), "
        f"ξ = {row['excess_noise']:.4g}, β = {row['efficiency']:.4g}, N_e = {row['estimation_signals']:.4g}; "
        f"{row['model']} model"
    )
    results.print(f"SNR = {row['snr']:.5g}\n")
    rates = {
        "i_ab": "I_AB",
        "holevo": "χ_BE",
        "holevo_bound": "χ_BE at worst",
        "asymptotic_bits_per_signal": "Asymptotic key",
    }
    rates |= {"bits_per_signal": "Finite-size key", "plob_bits_per_signal": "PLOB bound"}
    show_table(["", "bits a signal"], ([title, row[name]] for name, title in rates.items()))
    titles = _TERMS | BUDGET_TERMS
    names = [key.removesuffix("_bits") for key in row if key.removesuffix("_bits") in titles and key.endswith("_bits")]
    terms = [[titles[name], round(row[f"{name}_bits"]) * (-1 if index else 1)] for index, name in enumerate(names)]
    results.print()
    show_table(["Key length", "bits"], [*terms, ["Key, in whole bytes", row["key_bits"]]])
    fewest = row["fewest_signals"]
    results.print(
        f"\nA key takes at least {fewest:.3g} signals."
        if fewest
        else "\nNo number of signals gives a key at this setting."
    )
    if row["best_key_bits"]:
        results.print(
            f"V_A = {row['best_va']:.3g} and N_e = {row['best_estimation_signals']:.3g} give the most, "
            "if β stays the same: "
            f"{row['best_key_bits']:,} bits."
        )


def keyrate(
    scenario: Annotated[
        str | None, typer.Argument(help="Start from this scenario. Default: the standard setting on 10⁹ signals.")
    ] = None,
    model: Annotated[str, option("default, paper, pirandola, or general for general attacks.", "NAME")] = "default",
    as_json: Json = False,
    csv: Csv = None,
    signals: Annotated[str | None, _flag("Signals received, N_o.", "N")] = None,
    va: Annotated[str | None, _flag("Modulation variance, or best.", "SNU")] = None,
    transmissivity: Annotated[str | None, _flag("Of the channel.", "T")] = None,
    loss_db: Annotated[str | None, _flag("The same as a loss.", "DB")] = None,
    excess_noise: Annotated[str | None, _flag("Referred to the channel's input.", "SNU")] = None,
    detector_efficiency: Annotated[str | None, _flag("Efficiency of Bob's detector.", "ETA")] = None,
    detector_noise: Annotated[str | None, _flag("Electronic noise of Bob's detector.", "SNU")] = None,
    efficiency: Annotated[str | None, _flag("Reconciliation efficiency.", "BETA")] = None,
    estimation_fraction: Annotated[str | None, _flag("N_e/N_o, or best.", "F")] = None,
    estimation_signals: Annotated[str | None, _flag("The same as a number, N_e.", "N")] = None,
    slices: Annotated[str | None, _flag("Bits a quadrature.", "M")] = None,
    epsilon: Annotated[str | None, _flag("Total security parameter.", "EPS")] = None,
    trusted: Annotated[
        bool | None,
        typer.Option(
            "--trusted/--untrusted",
            help="Whether the detector is out of Eve's reach.",
            rich_help_panel="Setting",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Predict the key, term by term. To sweep a setting give it as 1,2,5 or START:STOP:COUNT, or that and :log."""
    arguments = dict(locals())
    from ..analysis import Setting
    from ..analysis.setting import RANGES
    from ..scenarios.scenario import load_scenario
    from .output import export, show_rows

    base = Setting()
    if scenario:
        loaded = load_scenario(scenario)
        if loaded.is_pass or loaded.events or loaded.protocol.cutoff_sqrt_snu:
            raise InputError(f"keyrate is for a steady channel with no cut-off; try cvqkd run {scenario} --predict")
        base = steady_setting(loaded)
    flags = {
        name: arguments[name] for name in (*RANGES, "loss_db", "estimation_signals") if arguments[name] is not None
    }
    tuned = [name for name in _TUNABLE if flags.get(name) == "best"]
    setting = _swept(
        replace(base, trusted=base.trusted if trusted is None else trusted),
        {k: v for k, v in flags.items() if k not in tuned},
    )
    rows = _rows(_tuned(setting, model, tuned), model)
    if not export(rows[0] if len(rows) == 1 else {"rows": rows}, rows, as_json, csv):
        return
    if len(rows) == 1:
        _show_point(rows[0])
        return
    varied = {name: name.replace("_", " ") for name in flags if len({row[name] for row in rows}) > 1}
    results = {
        "snr": "SNR",
        "asymptotic_bits_per_signal": "Asymptotic",
        "bits_per_signal": "Finite",
        "plob_bits_per_signal": "PLOB",
    }
    show_rows(rows, varied | results | {"key_bits": "Key bits"})
