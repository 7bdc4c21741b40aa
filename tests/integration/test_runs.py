"""Whole runs, as users start them."""

import hashlib
import json

import numpy as np
import pytest
from commands import SMALL, Command, cvqkd, free_address, identical_keys
from cvqkd.analysis import Setting, key_rate
from lab import Lab, allowed_bits


def run(folder, *flags, out="out", **options):
    report = cvqkd(folder, "run", *flags, "--json", "--out", out, **options).json
    assert report == json.loads((folder / out / "report.json").read_text())
    if report["status"] == "key":
        report["key"] = identical_keys(folder / out, report["key_bits"])
    else:
        assert list((folder / out).glob("*.key*")) == []
    return report


def test_the_demo_twice_in_a_row(tmp_path):
    shown, second = cvqkd(tmp_path, "run"), cvqkd(tmp_path, "run", "demo", "--json").json
    folders = sorted((tmp_path / "runs").iterdir())
    reports = [json.loads((folder / "report.json").read_text()) for folder in folders]
    keys = [identical_keys(folder, report["key_bits"]) for folder, report in zip(folders, reports, strict=True)]
    assert keys[0][:1000] != keys[1][:1000]
    assert hashlib.sha256(keys[0]).hexdigest()[:16] in shown.out
    assert all(f"{step}/6" in shown.err for step in range(1, 7))
    assert np.unpackbits(np.frombuffer(keys[0], np.uint8)).mean() == pytest.approx(0.5, abs=0.002)
    assert second["key_bits"] == allowed_bits(second) == pytest.approx(2.4e6, rel=0.1)
    assert second["beta"] > 0.945
    assert not second["seeded"]
    estimate = second["estimate"]
    assert (estimate["transmissivity"], estimate["excess_noise"]) == pytest.approx((0.9, 0.0186), abs=0.006)
    measured = Setting(
        signals=1e7,
        efficiency=second["beta"],
        transmissivity=estimate["transmissivity"],
        excess_noise=estimate["excess_noise"],
    )
    assert second["key_bits"] == pytest.approx(key_rate(measured).key_bits, rel=1e-4)


def test_the_prediction_is_within_three_percent_of_a_real_run(tmp_path):
    report = run(tmp_path, "--signals", "4e7", "--efficiency", 0.93, "--seed", 1)
    assert report["key_bits"] == pytest.approx(
        key_rate(Setting(signals=4e7, efficiency=report["beta"])).key_bits, rel=0.03
    )


def test_a_seed_repeats_whatever_the_workers_and_the_memory(tmp_path):
    one = run(tmp_path, *SMALL, "--seed", 5, "--workers", 1, out="one")
    many = run(tmp_path, *SMALL, "--seed", 5, "--workers", 5, "--memory", 0, out="many")
    assert one["key"] == many["key"]
    assert one["seeded"]
    assert many["spooled_bytes"] > 0 == one["spooled_bytes"]


@pytest.mark.parametrize("order", [("alice", "bob"), ("bob", "alice")])
def test_two_terminals_in_either_order(tmp_path, order):
    flags = *SMALL, "--address", free_address(), "--out", "out"
    first = Command(tmp_path, order[0], *flags, secret=None)
    first.await_text("Waiting for Bob|Calling Alice")
    second = cvqkd(tmp_path, order[1], *flags, secret=None)
    first.finish(0)
    key = identical_keys(tmp_path / "out", json.loads((tmp_path / "out/report.json").read_text())["key_bits"])
    for side in (first, second):
        assert hashlib.sha256(key).hexdigest()[:16] in side.out
        assert "Eve's information" in side.out
        assert "χ_BE" in side.err


def test_too_much_noise(tmp_path):
    report = run(tmp_path, *SMALL, "--excess-noise", 0.4, status=3, says="too much noise")
    assert (report["status"], report["key_bits"], report["seconds"]["reconciliation"]) == ("abort", 0, 0)


def test_too_few_signals_says_how_many_would_do(tmp_path):
    reason = run(tmp_path, "--signals", "1e6", "--seed", 1, status=3, says="too few signals")["reason"]
    assert 2.0e6 < int(reason.split("about ")[1].split()[0].replace(",", "")) < 2.6e6


@pytest.mark.parametrize("signals", [10, 1000])
def test_a_handful_of_signals(tmp_path, signals):
    with Lab(tmp_path, "--signals", signals) as lab:
        lab.alice.finish(3, says="too few")
        lab.bob.finish(3, says="too few")


def test_nulls_are_dropped_in_a_users_own_scenario(tmp_path):
    (tmp_path / "my.toml").write_text("[channel]\nlost_fraction = 0.25\n[detector]\nefficiency = 0.8\n", "utf-16")
    report = run(tmp_path, "my.toml", *SMALL, "--signals", "3e6", "--seed", 1)
    assert report["signals"] == pytest.approx(2.25e6, rel=0.002)
    assert report["estimate"]["transmissivity"] == pytest.approx(0.9, abs=0.004)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return variant(tmp_path_factory.mktemp("plain"))


def variant(folder, *flags):
    with Lab(folder, "--signals", "3e6", *flags) as lab:
        lab.expect_key()
        return lab.alice.json


def test_the_cut_off_raises_the_decoders_snr_but_not_the_key(tmp_path, plain):
    cut = variant(tmp_path, "--cutoff", 0.7)
    assert (cut["estimate"], cut["key_budget"]["holevo"]) == (plain["estimate"], plain["key_budget"]["holevo"])
    assert cut["key_quadratures"] < 0.95 * plain["key_quadratures"]
    assert cut["decoder_snr"] > plain["decoder_snr"]
    assert cut["key_bits"] < plain["key_bits"]


def test_an_untrusted_detector_costs_key(tmp_path, plain):
    assert variant(tmp_path, "--untrusted")["estimate"]["holevo"] == pytest.approx(
        plain["estimate"]["holevo"] + 0.187, abs=0.01
    )


def test_gray_labels_have_fewer_bit_errors(tmp_path, plain):
    gray = variant(tmp_path, "--labelling", "gray", "--efficiency", 0.85)
    assert gray["slices"][3]["bit_error_rate"] < plain["slices"][3]["bit_error_rate"]
    assert gray["beta"] >= 0.85


def test_the_automatic_block_length(tmp_path):
    assert (
        variant(tmp_path, "--block-length", "auto", "--slices", "auto")["bins"][0]["block_length_quadratures"]
        >= 1 << 17
    )


def test_the_papers_scheme_reaches_about_a_half(tmp_path):
    report = run(
        tmp_path,
        *SMALL,
        "--signals",
        "4e6",
        "--scheme",
        "paper",
        "--transmissivity",
        0.99,
        "--excess-noise",
        0,
        "--seed",
        1,
    )
    assert 0.4 < report["beta"] < 0.55
    assert report["bins"][0]["quantiser"]["labelling"] == "gray"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("run", "--signals", "many"), "protocol.signals"),
        (("run", "--transmissivity", "nan"), "transmissivity"),
        (("run", "--signals", "1e12"), "100000000000"),
        (("run", "--signals", "1e11", "--memory", "1000"), "GiB of memory"),
        (("run", "leo-pas"), "Did you mean leo-pass"),
        (("run", "missing.toml"), "No such file"),
        (("run", "--out", "."), "never overwritten"),
        (("alice", "--address", "*:5570"), "needs a secret"),
    ],
)
def test_bad_input_is_refused_at_once(tmp_path, arguments, cause):
    (tmp_path / "bob.key").write_text("precious")
    cvqkd(tmp_path, *arguments, status=2, says=cause, secret=None)
    assert (tmp_path / "bob.key").read_text() == "precious"
