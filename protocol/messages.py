"""The messages between Alice and Bob, but for those of step 5. docs/protocol.md says what each field means."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..common.settings.base import flag_range
from ..common.settings.party import CalibrationSettings
from ..common.wire.message import BinIndex, Index, Message, Positive
from ..reconciliation.slicing.quantiser import Quantiser
from ..recordings.significance import UNSEEN, Size
from ..recordings.survey import Survey

# Handshake


class Intent(Message):
    """From two terminals: what a side's user gave, and the link that they stated, as JSON."""

    given: dict[str, bool | int | float | str | tuple[float, ...]]
    tunes: bool
    runs_channel: bool
    link: np.ndarray


class Lead(Message):
    """A side's claim to choose the open settings. With a recording, variance_snu is that of its file."""

    claim: int = Field(ge=0, le=3)
    variance_snu: float = Field(0.0, ge=0, lt=1e300)
    # Only a peer with the feature finite-calibration knows the rest. The noise is from Bob's dark recording.
    calibration: CalibrationSettings = CalibrationSettings()
    detector_noise_snu: Annotated[float, flag_range("detector_noise")] | None = None


class Settings(Message):
    """The settings that must agree, keyed "table.key"."""

    values: dict[str, bool | int | float | str | tuple[float, ...]]


# Step 1


class Disclosing(Message):
    """From Bob, after the first piece of a run that allows it: whether each Subset follows its piece at once."""

    is_early: bool


# Step 2


class Detections(Message):
    """From Bob, for one piece: the mask of the signals that arrived, and each slot's bin."""

    start: Index
    arrived: np.ndarray
    bins: np.ndarray


class Bases(Message):
    """From Bob, for one piece: a bit for each signal, which is set if he measured p."""

    start: Index
    data: np.ndarray


# Step 3


class Findings(Message):
    """What a side's checks found in the recordings. Each number is charged to the key."""

    survey: Survey
    noise_shortfall: Size = UNSEEN
    shared_noise_bits: Size = UNSEEN
    anisotropy_bits: int = Field(0, ge=0, lt=1 << 63)
    # Only a peer with the feature hidden-grid knows the rest.
    noise_imbalance: Size = UNSEEN
    fits_per_pair: Size = UNSEEN
    basis_advantage: Size = UNSEEN
    own_noise_snu: float = Field(0.0, ge=0, lt=1e9)
    grid_bits: int = Field(0, ge=0, lt=1 << 63)


class Subset(Message):
    """From Bob, for one piece: the mask of the disclosed pairs, their values, and the mask of a cut-off."""

    bin: BinIndex
    start: Index
    chosen: np.ndarray
    signals: np.ndarray
    kept_for_key: np.ndarray


class Estimation(Message):
    """From Alice: her fit, and either the quantiser, none for a rotation, or why the bin is dropped."""

    bin: BinIndex
    gain: float = Field(gt=-1e9, lt=1e9)
    noise_variance: Positive
    quantiser: Quantiser | None
    refusal: str = Field(max_length=2000)
    sample_va_snu: Positive | None = None


# Step 4


class BitMatrix(Message):
    """From either side: its packed slices of one piece's disclosed samples."""

    bin: BinIndex
    start: Index
    data: np.ndarray


# After step 5, with --estimation after


class FinalEstimation(Message):
    """From Alice: her fit to all signals of a bin."""

    bin: BinIndex
    gain: float = Field(gt=-1e9, lt=1e9)
    noise_variance: Positive
    sample_va_snu: Positive


# Step 6


class KeyLength(Message):
    """From either side: its own count of a bin's key. The two must be equal."""

    bin: BinIndex
    bits: int = Field(ge=0, lt=1 << 63)


class HashSeed(Message):
    """From Bob: the seed of a bin's Toeplitz matrix."""

    bin: BinIndex
    data: np.ndarray


class KeyReady(Message):
    """From Bob: his key is staged, and has this fingerprint."""

    fingerprint: bytes = Field(min_length=8, max_length=8)


class KeyStored(Message):
    """From Alice: her fingerprint is the same, and her key is in place."""


# Rounds into a key store

_Count = Annotated[int, Field(ge=0, lt=1 << 63)]


class StoreState(Message):
    """From either side, before each round: how far its store has got. served_end is in the receiver's lane."""

    link: str = Field(max_length=64)
    side: Literal["alice", "bob"]
    generation: _Count
    peer_generation: _Count
    rounds_stored: _Count
    is_pending: bool
    tag_is_sent: bool
    served_end: _Count
    wants_a_round: bool


class RoundBegun(Message):
    """From Bob: public random bytes, which go into the IDs of the round's keys."""

    salt: bytes = Field(min_length=16, max_length=16)


class Measured(Message):
    """From Bob, once he has measured. Nobody can guess it, so nobody can say it for him any earlier."""

    nonce: bytes = Field(min_length=32, max_length=32)


class RoundAborted(Message):
    """From either side: the round gives no key, and this is its last message."""

    reason: str = Field(max_length=2000)


class Staged(Message):
    """From Bob and then from Alice: the round's key and both tags are on disk."""


class Tag(Message):
    """From Bob and then from Alice: the Wegman-Carter tag of the round's transcript."""

    tag: bytes = Field(max_length=256)


class Committed(Message):
    """From Bob: he has accepted the key, so Alice may hand it out."""
