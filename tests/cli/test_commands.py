import csv
import io
import json
import re
import subprocess
import sys

import pytest
import typer
from commands import cvqkd
from cvqkd import load_code
from cvqkd.analysis.sweeps import sweep_key_rate
from cvqkd.benchmarks import aff3ct
from cvqkd.benchmarks.aff3ct import against_aff3ct, decoding_seconds
from cvqkd.benchmarks.trial import SliceBench
from cvqkd.cli.main import app
from cvqkd.reconciliation.codes.matrices import to_matrix
from cvqkd.reconciliation.slicing.model import GaussianModel
from cvqkd.reconciliation.slicing.planner import choose_design
from outside import outside_file
from typer.testing import CliRunner

pytestmark = pytest.mark.slow


def test_help_imports_nothing_heavy():
    probe = "import sys, cvqkd.cli.main; print(sorted({'numpy', 'numba', 'zmq', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout == "[]\n"


def commands_under(group, *path):
    for name, command in group.commands.items():
        yield from commands_under(command, name) if hasattr(command, "commands") else [((*path, name), command)]


COMMANDS = dict(commands_under(typer.main.get_command(app)))


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_help_has_an_example_that_parses_and_a_sentence_for_each_flag(path):
    command = COMMANDS[path]
    shown = CliRunner().invoke(app, [*path, "--help"], env={"COLUMNS": "200"}).output
    assert "[[" not in shown and "<bool>" not in shown
    (example,) = re.findall(r"Example: cvqkd (.*)", shown)
    command.make_context(path[-1], example.split()[len(path) :])
    flags = [each for each in command.params if each.param_type_name == "option" and not each.hidden]
    assert all(each.opts[0] in shown and re.fullmatch(r"[A-Z].{12,}\.", each.help) for each in flags)


def test_a_command_lists_only_the_flags_that_it_takes_and_shows_their_defaults():
    def shown(name):
        return {each.name: each.help for each in COMMANDS[name,].params if not getattr(each, "hidden", True)}

    assert "signals" not in shown("distill") and "bound" not in shown("optimise") and "backend" not in shown("bob")
    for name in ("run", "keyrate"):
        assert "Default: 0.0186." in shown(name)["excess_noise"] and "source_rate" in shown(name)


def test_keyrate_at_a_point(tmp_path):
    row = cvqkd(tmp_path, "keyrate", "--signals", "1e7", "--efficiency", 0.93, "--json").json
    assert (row["snr"], row["i_ab"], row["holevo"]) == pytest.approx((2.202271, 1.679098, 0.668329), abs=1e-5)
    assert row["key_bits"] == pytest.approx(2.2e6, rel=0.01)
    assert f"{row['key_bits']:,}" in cvqkd(tmp_path, "keyrate", "demo", "--efficiency", 0.93).out


def test_python_can_ask_for_a_tuned_sweep():
    plain, tuned = (sweep_key_rate(loss_db=[10], signals=1e8, tune=tune)[0] for tune in (False, True))
    assert (plain.key_bits, tuned.reconciliation) == (0, "multidimensional")
    assert tuned.key_bits == pytest.approx(2.09e6, rel=0.01)


def test_keyrate_sweeps(tmp_path):
    table = cvqkd(tmp_path, "keyrate", "--loss-db", "0:12:5", "--va", "best", "--signals", "1e9,1e12", "--csv", "-").out
    rows = list(csv.DictReader(io.StringIO(table)))
    assert [float(row["bits_per_signal"]) for row in rows[1:5]] == pytest.approx([0.13, 0.03, 0, 0], abs=0.004)
    assert (len(rows), rows[0]["plob_bits_per_signal"]) == (10, "")
    assert "nan" not in table


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("keyrate --transmissivity 1.5", "--transmissivity should be between"),
        ("run --signals 3", "--signals .* should be greater"),
        ("run --estimation after", "give --reconciliation multidimensional"),
        ("distill --alice a --bob b --signals 1e6", "--signals .* is decided by the recorded data"),
        ("keyrate --va 1:2", "START:STOP:COUNT"),
        ("keyrate --excess-noise nan", "--excess-noise"),
        ("keyrate --model best", "one of default"),
        ("keyrate --estimation-signals 2e9", "fewer than --signals"),
        ("keyrate leo-pass", "--predict"),
        ("optimise --excess-noise 1", "no key"),
        ("optimise --lengths 5", "block length"),
        ("codes build", "--rate or --snr"),
        ("codes show nothing", "no stored codes"),
        ("codes test a.alist --bsc 0.7", "--bsc"),
        ("bench --backend tpu", "backend"),
    ],
)
def test_impossible_requests_get_a_message(tmp_path, arguments, cause):
    cvqkd(tmp_path, *arguments.split(), status=2, says=cause)


@pytest.mark.long
def test_optimise_sets_measurements_beside_the_prediction(tmp_path):
    flags = "--signals", "4e6", "--efficiency", 0.92, "--lengths", "1e5,1e6", "--seed", 1
    result = cvqkd(tmp_path, "optimise", "--measure", *flags, "--json", "--csv", "table.csv").json
    for row in result["lengths"]:
        assert row["measured_block_length"] == row["block_length"]
        assert row["beta_finite"] > row["measured_beta"] == pytest.approx(row["beta"], abs=0.006)
    assert result["auto"]["measured_key_bits"] > 0
    assert len((tmp_path / "table.csv").read_text().splitlines()) == 3


@pytest.mark.long
def test_optimise_over_a_pass(tmp_path):
    assert "Best N_R = 1,000,000" in cvqkd(tmp_path, "optimise", "leo-pass", "--lengths", "1e5,1e6").out


@pytest.mark.long
def test_figures(tmp_path):
    files = cvqkd(tmp_path, "figures", "--quick", "--json").json["files"]
    assert [(tmp_path / name).read_bytes()[:4] for name in files] == [b"\x89PNG", b"seri"] * 5
    rows = list(csv.DictReader((tmp_path / "figures" / "bit-errors.csv").read_text().splitlines()))
    assert float(rows[0]["bit_error_rate"]) > float(rows[1]["bit_error_rate"]) > float(rows[3]["bit_error_rate"])


@pytest.mark.long
def test_bench_compares_like_with_like(tmp_path):
    result = cvqkd(tmp_path, "bench", "--quick", "--json").json
    assert result["peers"]["ldpc"]["decoded"]
    assert result["peers"]["randextract"]["same_output"]
    assert result["stages"]["reconciliation"]["beta"] > 0.92
    assert {"cpu", "cores"} <= set(result["hardware"])


def test_a_code_is_built_listed_exported_and_measured(tmp_path):
    (built,) = cvqkd(tmp_path, "codes", "build", "--rate", 0.5, "--block-length", "1e4", "--json").json
    assert built["rate"] == pytest.approx(0.5, abs=0.004)
    assert built in cvqkd(tmp_path, "codes", "--json").json
    for name in ("a.alist", "a.code.json"):
        cvqkd(tmp_path, "codes", "export", built["name"], name)
        assert cvqkd(tmp_path, "codes", "show", name, "--json").json["edges"] == built["edges"]
        results = [
            cvqkd(
                tmp_path, "codes", "test", name, *channel, "--frames", 40, "--iterations", 60, "--seed", 1, "--json"
            ).json
            for channel in (("--snr", 1.5), ("--bsc", 0.13))
        ]
        assert [result["frame_error_rate"] for result in results] == [0, 1]
        assert results[0]["confidence_interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 40)])


@pytest.mark.parametrize(("flips", "published"), [(0.053, 0.559), (0.049, 0.164), (0.045, 0.0332)])
def test_a_published_code_has_its_published_error_rates(tmp_path, flips, published):
    path = outside_file("ldpc4qkd-6144.qccsc.json")
    result = cvqkd(
        tmp_path, "codes", "test", path, "--bsc", flips, "--frames", round(40 / published), "--seed", 1, "--json"
    ).json
    assert published / 2 < result["frame_error_rate"] <= 1.5 * published


@pytest.mark.long
def test_design_writes_the_form_of_the_shipped_table(tmp_path):
    cvqkd(tmp_path, "codes", "design", "--capacity", 0.99, "--iterations", 20, "--out", "table.json")
    entries = json.loads((tmp_path / "table.json").read_text())
    assert 0.98 < entries[-1]["ensemble"]["rate"] < 0.99


def test_keyrate_against_distance_in_bits_a_second(tmp_path):
    flags = (
        "--detection",
        "homodyne",
        "--fiber-km",
        "0:50:3",
        "--fibre-loss",
        0.16,
        "--source-rate",
        "1e6",
        "--bound",
        "tight",
    )
    rows = cvqkd(tmp_path, "keyrate", *flags, "--plot", "key.png", "--json").json["rows"]
    assert [row["transmissivity"] for row in rows] == pytest.approx([1, 10**-0.4, 10**-0.8])
    assert rows[1]["bits_per_second"] == pytest.approx(1e6 * rows[1]["bits_per_signal"]) != 0
    assert (tmp_path / "key.png").read_bytes()[:4] == b"\x89PNG"


def test_keyrate_with_our_codes_takes_a_va_that_slices_can_serve(tmp_path):
    flags = "keyrate", "--loss-db", 10, "--signals", "1e11", "--va", "best", "--json"
    ideal, real = cvqkd(tmp_path, *flags).json, cvqkd(tmp_path, *flags, "--efficiency", "codes").json
    assert real["va"] > 1.2 * ideal["va"]
    assert 0 < real["key_bits"] < ideal["key_bits"]


RESULT = " 0.00 | 0.00 || 16 | 0 | 0 | 0 |"
OLD_TABLE = f"#  Decoder | decode_siho | * || 16 | 32.0 | 99 |\n{RESULT}"
NEW_TABLE = f"#  Decoder | decode_siho | yes | 7 | * || 16 | 32.0 | 99 |\n{RESULT}"


def test_aff3cts_tables_are_read_with_and_without_the_columns_of_newer_releases():
    assert decoding_seconds(OLD_TABLE) == decoding_seconds(NEW_TABLE) == 2
    assert decoding_seconds(OLD_TABLE.replace("| 0 | 0 | 0 |", "| 9 | 1 | 0 |")) is None


def test_bench_exports_for_aff3ct_and_names_a_decoder_that_crashed(tmp_path, monkeypatch):
    """The program here is a stand-in that prints a table in AFF3CT's form."""
    monkeypatch.setattr(aff3ct, "own_block_seconds", lambda bench: 0.5)
    (program := tmp_path / "aff3ct").write_text(f"#!/bin/sh\necho '{NEW_TABLE}'\n")
    program.chmod(0o700)
    bench = SliceBench(2.2, choose_design(GaussianModel(2.2), 5, "natural", 1 << 14, 0.9), 1 << 14)
    result = against_aff3ct(bench, program, tmp_path)
    assert result["ratio"] == 2 * len(bench.codes) / 0.5 and len(result["commands"]) == len(bench.codes)
    for index, code in bench.codes.items():
        matrix, llrs = load_code(tmp_path / f"slice-{index}.qc"), (tmp_path / f"slice-{index}.llrs").read_text().split()
        assert (matrix.matrix != to_matrix(code)).nnz == 0
        assert min(map(float, llrs[2:])) < 0 == matrix.decode(list(map(float, llrs[2:]))).bits.sum()
    program.write_text(f"#!/bin/sh\ncase \"$*\" in *NMS*) exit 134;; esac\necho '{OLD_TABLE}'\n")
    crashed = against_aff3ct(bench, program, tmp_path)
    assert crashed["ratio"] is None and "min-sum (it ended with status 134)" in crashed["summary"]
