"""The peer's release, which is told from the features that it announces, and what each release does differently."""

from enum import IntEnum

from ..common.settings.party import SETTING_FEATURES

_ADDED_IN_0_2 = frozenset(
    {
        "lead",
        "recording-checks",
        "sampled-bit-errors",
        "mixed-blocks",
        "hashed-cores",
        "modified-toeplitz",
        "private-fingerprint",
    }
)
HIDDEN_GRID = "hidden-grid"
FINITE_CALIBRATION = "finite-calibration"
# A side announces this one only while it fills a store.
KEY_STORE = "key-store"
# A side announces this one unless it fills a store or saves its data.
EARLY_SUBSET = "early-subset"
# Only a side in a terminal of its own announces this one.
STATED_LINK = "stated-link"
FEATURES = _ADDED_IN_0_2 | {HIDDEN_GRID, FINITE_CALIBRATION} | SETTING_FEATURES


class Release(IntEnum):
    """Both sides do what the older of them can.

    0.1 cannot follow the peer's settings, does not check a recording, compares every disclosed bit in step 4, fills
    blocks in time order, hashes whole codewords with a plain Toeplitz matrix, and does not pad the fingerprint.

    0.2 does not know of the noise that Bob adds to a recording, nor of the checks on bases, fits and key signals. It
    cannot rank the groups of a rotation, and keeps to the default length for blocks of slices.
    """

    V0_1 = 1
    V0_2 = 2
    V0_3 = 3


def release_of(features: frozenset[str]) -> Release:
    """Return the newest release all of whose features the peer has."""
    if not features >= _ADDED_IN_0_2:
        return Release.V0_1
    return Release.V0_3 if HIDDEN_GRID in features else Release.V0_2
