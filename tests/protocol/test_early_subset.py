import numpy as np
import pytest
from cvqkd.protocol import bit_errors, early_subset
from cvqkd.protocol.releases import EARLY_SUBSET, FEATURES
from desk import AFTER, Desk, lie

EARLY = {"features": FEATURES | {EARLY_SUBSET}}


@pytest.fixture(autouse=True)
def small_runs_count_as_long(monkeypatch):
    monkeypatch.setattr(early_subset, "FEWEST_SIGNALS", 1000)
    monkeypatch.setattr(bit_errors, "_ENOUGH_QUADRATURES", 1 << 20)


def on_the_wire(desk):
    return [(each.start, each.chosen.tobytes(), each.signals.tobytes()) for each in desk.sent("Subset")]


@pytest.mark.parametrize("flags", [{"signals": 2.2e6, "memory": 0.004}, AFTER], ids=["spooled", "rotated"])
def test_the_same_is_disclosed_and_the_same_key_made(flags):
    usual, early = Desk(**flags), Desk(**flags, **EARLY)
    assert (len(usual.sent("Disclosing")), early.sent("Disclosing")[0].is_early) == (0, True)
    assert on_the_wire(early) == on_the_wire(usual)
    assert (early.key, early.row.leaked_bits) == (usual.key, usual.row.leaked_bits)
    assert (early.bob.journal.spooled_bytes > 0) == ("memory" in flags)


def test_no_signal_is_disclosed_before_it_has_passed_eve():
    passed = []

    def eve(_sent, received):
        passed.append(len(received) // 2)
        return received

    def tamper(_sender, message):
        if type(message).__name__ == "Subset":
            assert message.start + 8 * len(message.chosen) <= sum(passed)
            starts.append(message.start)
        return message

    starts = []
    assert Desk(signals=2.2e6, eve=eve, tamper=tamper, **EARLY).key
    assert starts == [0, 1 << 20, 2 << 20]


def test_a_channel_that_loses_signals_keeps_the_usual_order():
    desk = Desk(signals=1e6, changes={"channel.lost_fraction": 0.1}, **EARLY)
    assert desk.key and not desk.sent("Disclosing")[0].is_early


def test_alice_still_counts_what_is_disclosed():
    def nothing_disclosed(sender, message):
        message = lie("bob", "Subset", "chosen", np.zeros_like)(sender, message)
        return lie("bob", "Subset", "signals", lambda signals: signals[:0])(sender, message)

    assert "disclosed 0 signals" in str(Desk(tamper=nothing_disclosed, **EARLY).refusal("alice"))
