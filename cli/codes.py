"""cvqkd codes: the code database, users' own codes, and the design of ensembles."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..common.errors import InputError
from ..common.numbers import number
from .options import Csv, Json, PlotFolder, Quick, option

if TYPE_CHECKING:
    from ..reconciliation.codes.code import Code

app = typer.Typer(help="List, build, show, export and measure LDPC codes. Alone, it lists the stored ones.")
CodeName = Annotated[
    str, typer.Argument(metavar="CODE", help="A stored code's name, or a file: alist, .qc, .mtx, .npz, .mat and more.")
]
Lift = Annotated[
    int | None, typer.Option(min=1, max=1 << 20, metavar="Z", help="The circulants' size, for a base graph.")
]
_TITLES = {"name": "Name", "length_bits": "Length", "rate": "Rate", "lift": "Circulant", "edges": "Edges"}
_MOST_EXPORTED_EDGES = 1 << 26


def _find(name: str) -> Path:
    from ..reconciliation.codes.database import stored_paths

    if Path(name).exists() or not name.isalnum():
        return Path(name)
    matches = [path for path in stored_paths() if path.name.startswith(name)]
    if len(matches) != 1:
        raise InputError(
            f"{name} is not a file, and {len(matches) or 'no'} stored codes have such a name; see cvqkd codes list"
        )
    return matches[0]


def _summary(name: str, code: "Code") -> dict[str, Any]:
    from ..reconciliation.codes.matrices import code_rate
    from ..reports.console import warn

    rate = code_rate(code)
    if rate == 0:
        warn(f"{name} has full rank, so its only codeword is zero. If its checks are its columns, transpose it.")
    sizes = {"length_bits": code.length_bits, "checks": code.block_rows * code.lift, "edges": code.edge_count}
    if rate is not None and code.block_rows >= code.block_columns:
        sizes["rank"] = round((1 - rate) * code.length_bits)
    return {"name": name, "rate": rate, "lift": code.lift, **sizes, "digest": code.digest}


@app.callback(invoke_without_command=True)
def _default(context: typer.Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_codes(as_json)


@app.command("list", epilog="Example: cvqkd codes list --csv codes.csv")
def list_codes(as_json: Json = False, csv: Csv = None) -> None:
    """List the codes that are stored. Runs build and store the ones they need."""
    from ..reconciliation.codes.database import database_folder, read_code, stored_paths
    from ..reports.console import export, results, show_rows, warn

    rows = []
    for path in stored_paths():
        try:
            description, code = read_code(path)
            rows.append(_summary(description.name, code))
        except InputError as error:
            warn(f"{error}; it will be built again when it is needed")
    rows.sort(key=lambda row: (row["length_bits"], row["rate"]))
    if export(rows, rows, as_json, csv):
        if rows:
            show_rows(rows, _TITLES)
        results.print(f"{len(rows)} stored in {database_folder()}")


@app.command(epilog="Example: cvqkd codes build --rate 0.5 --block-length 1e5")
def build(
    rate: Annotated[str | None, option("Build one code of this rate, from 0.01 to 0.999.", "R")] = None,
    snr: Annotated[
        str | None, option("Build the codes that a run at this SNR would use, in place of --rate.", "SNR")
    ] = None,
    block_length: Annotated[
        str, typer.Option("--block-length", "--length", metavar="N_R", help="Bits in a block, from 1e3 to 1e8.")
    ] = "1048576",
    efficiency: Annotated[str, option("Target reconciliation efficiency, with --snr.", "BETA")] = "0.95",
    slices: Annotated[str, option("Bits per quadrature, with --snr.", "M")] = "5",
    as_json: Json = False,
) -> None:
    """Build codes and store them."""
    from ..common.settings.flag_table import MAX_BLOCK_QUADRATURES, MIN_BLOCK_QUADRATURES
    from ..reconciliation.codes.database import get_code
    from ..reconciliation.design.shipped import shipped_entries
    from ..reconciliation.slicing.model import GaussianModel
    from ..reconciliation.slicing.planner import choose_design, make_plan
    from ..reports.console import show_json, show_rows, warn

    length = int(number(block_length, "--block-length", MIN_BLOCK_QUADRATURES, MAX_BLOCK_QUADRATURES)) // 2 * 2
    if rate is not None and snr is None:
        wanted = number(rate, "--rate", 0.01, 0.999)
        entries = [entry for entry in shipped_entries() if 40 <= entry.iterations <= 150 or entry.ensemble.rate > 0.99]
        nearest = min(entries, key=lambda entry: abs(entry.ensemble.rate - wanted))
        descriptions = [nearest.ensemble.describe(length, wanted)]
    elif snr is not None and rate is None:
        model = GaussianModel(number(snr, "--snr", 1e-3, 1e4))
        target = number(efficiency, "--efficiency", 1e-3, 1)
        design = choose_design(model, int(number(slices, "--slices", 1, 8)), "natural", length, target)
        if design.efficiency < target:
            warn(f"β = {target:g} is out of reach; these are the best codes, for about {max(design.efficiency, 0):.3f}")
        descriptions = [choice.code for choice in make_plan(design, length, length).layouts[0].slices if choice]
    else:
        raise InputError("give either --rate or --snr")
    rows = [_summary(description.name, get_code(description)) for description in descriptions]
    show_json(rows) if as_json else show_rows(rows, _TITLES)


@app.command(epilog="Example: cvqkd codes show my-code.alist")
def show(name: CodeName, lift: Lift = None, as_json: Json = False) -> None:
    """Show a code's size and its degrees."""
    import numpy as np

    from ..reconciliation.codes.formats import read_any_code
    from ..reports.console import results, show_json, show_rows

    code = read_any_code(_find(name), lift)
    summary = _summary(name, code)
    sides = {"column": np.bincount(code.columns, minlength=code.block_columns), "row": np.diff(code.row_starts)}
    for side, degrees in sides.items():
        summary[f"{side}_degrees"] = {str(d): int(n) * code.lift for d, n in enumerate(np.bincount(degrees)) if n}
    if as_json:
        show_json(summary)
        return
    show_rows([summary], _TITLES)
    results.print(f"Checks: {summary['checks']:,}" + (f", of rank {summary['rank']:,}" if "rank" in summary else ""))
    for side in sides:
        results.print(
            f"{side.title()}s by degree: " + ", ".join(f"{d}: {n:,}" for d, n in summary[f"{side}_degrees"].items())
        )
    results.print(f"Digest: {code.digest}")


@app.command(epilog="Example: cvqkd codes export my-code.qc my-code.alist")
def export(
    name: CodeName,
    out: Annotated[Path, typer.Argument(help="An alist or .qc file to write, or a .json for a stored code as it is.")],
    lift: Lift = None,
) -> None:
    """Write a code as alist, or in cvqkd's own format."""
    from ..common.files.writing import write_output
    from ..reconciliation.codes.alist import alist_text
    from ..reconciliation.codes.database import code_text, read_code
    from ..reconciliation.codes.formats import read_any_code
    from ..reconciliation.codes.matrices import qc_text
    from ..reports.console import results

    if out.exists():
        raise InputError(f"{out} already exists")
    code = read_any_code(path := _find(name), lift)
    if out.suffix == ".json":
        if not path.name.endswith(".code.json") or out.name.endswith(("qccsc.json", "bincsc.json")):
            raise InputError("only cvqkd's own codes can be written as JSON, in its own format; write an .alist file")
        write_output(out, code_text(*read_code(path)))
    elif out.suffix == ".qc" and code.block_rows * code.block_columns <= _MOST_EXPORTED_EDGES:
        write_output(out, qc_text(code))
    elif out.suffix == ".qc":
        raise InputError("the matrix has too many blocks for a .qc file; write an .alist file")
    elif code.edge_count > _MOST_EXPORTED_EDGES:
        raise InputError(f"the matrix has {code.edge_count:,} ones, too many for alist; write a .code.json file")
    else:
        write_output(out, alist_text(code))
    results.print(f"Wrote {out}")


@app.command(epilog="Example: cvqkd codes test my-code.alist --bsc 0.05")
def test(
    name: CodeName,
    bsc: Annotated[str | None, option("Flip probability of a binary symmetric channel.", "P")] = None,
    snr: Annotated[str | None, option("The SNR 1/σ² of ±1 in Gaussian noise, in place of --bsc.", "SNR")] = None,
    frames: Annotated[str, option("Frames to decode.", "K")] = "100",
    iterations: Annotated[str, option("Most layered iterations for a frame.", "N")] = "300",
    seed: Annotated[str | None, option("Repeat the same frames.", "N")] = None,
    lift: Lift = None,
    as_json: Json = False,
) -> None:
    """Measure a code's frame error rate, with its 95% confidence interval."""
    from ..benchmarks.frame_errors import binary_gaussian, binary_symmetric, measure_frame_errors
    from ..reconciliation.codes.formats import read_any_code
    from ..reports.console import results, show_json

    if bsc is not None and snr is None:
        channel = binary_symmetric(number(bsc, "--bsc", 0, 0.5))
    elif snr is not None and bsc is None:
        channel = binary_gaussian(number(snr, "--snr", 1e-6, 1e6))
    else:
        raise InputError("give either --bsc or --snr")
    counts = int(number(frames, "--frames", 1, 1e9)), int(number(iterations, "--iterations", 1, 1e5))
    code = read_any_code(_find(name), lift)
    result = _summary(name, code) | measure_frame_errors(
        code, channel, *counts, None if seed is None else int(number(seed, "--seed", 0, 2**53))
    )
    if as_json:
        show_json(result)
        return
    low, high = result["confidence_interval"]
    results.print(
        f"{result['frame_errors']:,} of {result['frames']:,} frames failed: a frame error rate of "
        f"{result['frame_error_rate']:.3g} (95% interval {low:.3g} to {high:.3g}). "
        f"Bit error rate {result['bit_error_rate']:.3g}."
    )


@app.command(epilog="Example: cvqkd codes design --capacity 0.9")
def design(
    out: Annotated[Path | None, option("Write the ensembles here, in the form of the shipped table.", "FILE")] = None,
    capacity: Annotated[
        str | None, option("Design for one slice of this capacity. Default: all, which takes many minutes.", "C")
    ] = None,
    iterations: Annotated[str, option("Most flooding iterations that an ensemble may need.", "N")] = "1500",
    as_json: Json = False,
) -> None:
    """Optimise ensembles by density evolution."""
    from ..common.files.writing import write_output
    from ..reconciliation.design.generate import SPACINGS, design_entries, spacing_for
    from ..reconciliation.design.shipped import format_table
    from ..reports.console import messages, show_rows

    budget = number(iterations, "--iterations", 3, 1500)
    entries = []
    spacings = [spacing_for(number(capacity, "--capacity", 0.01, 0.9995))] if capacity else SPACINGS
    for index, spacing in enumerate(spacings, 1):
        messages.print(f"Slice {index} of {len(spacings)}")
        entries += design_entries(spacing, budget=budget)
    if not entries:
        raise InputError(f"no ensemble that is worth its cost decodes within {budget:g} iterations")
    if out:
        write_output(out, format_table(entries))
    if as_json:
        print(format_table(entries), end="")
        return
    rows = [
        vars(entry) | {"rate": entry.ensemble.rate, "kind": "multi-edge" if entry.ensemble.multi_edge else "irregular"}
        for entry in entries
    ]
    show_rows(
        rows,
        {
            "kind": "Kind",
            "capacity": "Capacity",
            "rate": "Rate",
            "iterations": "Iterations",
            "threshold_rate": "At threshold",
        },
    )


@app.command("design-low-rate", epilog="Example: cvqkd codes design-low-rate --snr 0.05")
def design_low_rate(
    out: Annotated[Path | None, option("Write the ensembles here, in the form of the shipped table.", "FILE")] = None,
    snr: Annotated[str | None, option("Design for this one SNR. Default: all, at a few minutes each.", "SNR")] = None,
    evaluations: Annotated[str, option("Density evolutions in each search.", "N")] = "960",
    ranked: Annotated[bool, typer.Option("--ranked", help="Design for groups that are ranked by strength.")] = False,
    as_json: Json = False,
) -> None:
    """Optimise the multi-edge ensembles of multidimensional reconciliation."""
    from ..common.files.writing import write_output
    from ..reconciliation.design.shipped import format_table
    from ..reconciliation.multidimensional.design import SNRS, design_low_rate_entries
    from ..reports.console import messages, show_rows

    count = int(number(evaluations, "--evaluations", 8, 1e5))
    entries = []
    for each in [number(snr, "--snr", SNRS[0], SNRS[-1])] if snr else SNRS:
        messages.print(f"SNR {each:g}")
        entries += design_low_rate_entries(each, evaluations=count, is_ranked=ranked)
    if out:
        write_output(out, format_table(entries))
    if as_json:
        print(format_table(entries), end="")
    else:
        titles = {"snr": "SNR", "efficiency": "Rate/capacity", "iterations": "Iterations", "threshold": "At threshold"}
        show_rows([vars(entry) for entry in entries], titles)


@app.command(epilog="Example: cvqkd codes plot --quick")
def plot(
    out: PlotFolder = Path("figures"),
    quick: Quick = False,
    as_json: Json = False,
) -> None:
    """Measure and draw β against speed, and β against SNR."""
    from ..benchmarks.figures import code_plots
    from .studies import save_plots

    save_plots(code_plots(quick), out, as_json)
