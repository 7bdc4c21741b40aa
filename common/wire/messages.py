"""Every message, in the order of the protocol. docs/protocol.md says what each field means."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..settings.protocol import MAX_BINS, MAX_SIGNALS
from ..slicing.plan import Plan
from ..slicing.quantiser import MAX_SLICES, Quantiser

MESSAGE_TYPES: dict[str, type["Message"]] = {}
NOTHING = np.zeros(0, np.uint8)

_Index = Annotated[int, Field(ge=0, le=MAX_SIGNALS)]
_Bin = Annotated[int, Field(ge=0, lt=MAX_BINS)]
_Slice = Annotated[int, Field(ge=0, lt=MAX_SLICES)]
_Positive = Annotated[float, Field(gt=1e-30, lt=1e9)]
_Digests = Annotated[tuple[Annotated[str, Field(max_length=64)], ...], Field(max_length=2 * MAX_SLICES)]


class Message(BaseModel):
    """A field of type ndarray holds bytes, and travels as a raw frame of its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False)
    array_names: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def __pydantic_init_subclass__(cls, **_: object) -> None:
        cls.array_names = tuple(name for name, field in cls.model_fields.items() if field.annotation is np.ndarray)
        MESSAGE_TYPES[cls.__name__] = cls


# Handshake


class Settings(Message):
    values: dict[str, bool | int | float | str | tuple[float, ...]]


# Step 1, on the two links of the channel process


class Receiver(Message):
    efficiency: _Positive
    noise_snu: float = Field(ge=0, lt=1e9)
    unit: _Positive
    beacon: bool


class Pulses(Message):
    start: _Index
    total: _Index
    unit: _Positive
    signals: np.ndarray


class Outcomes(Message):
    start: _Index
    arrived: np.ndarray
    signals: np.ndarray
    beacon: np.ndarray


# Step 2


class Detections(Message):
    start: _Index
    arrived: np.ndarray
    bins: np.ndarray


# Step 3


class Subset(Message):
    bin: _Bin
    start: _Index
    chosen: np.ndarray
    signals: np.ndarray
    kept_for_key: np.ndarray


class Estimation(Message):
    bin: _Bin
    gain: float = Field(gt=-1e9, lt=1e9)
    noise_variance: _Positive
    quantiser: Quantiser | None
    refusal: str = Field(max_length=2000)


# Step 4


class BitMatrix(Message):
    bin: _Bin
    start: _Index
    data: np.ndarray


# Step 5


class CodePlan(Message):
    bin: _Bin
    plan: Plan
    digests: _Digests
    hash_point: bytes = Field(min_length=8, max_length=8)
    blocks_in_flight: int = Field(ge=1, le=1 << 12)


class CodesBuilt(Message):
    digests: _Digests


class BlockParity(Message):
    block: _Index
    data: np.ndarray


class ParityRequest(Message):
    block: _Index
    slice: _Slice


class ExtraParity(Message):
    block: _Index
    slice: _Slice
    data: np.ndarray


class BlockDone(Message):
    block: _Index


class Confirmation(Message):
    points: bytes = Field(max_length=256)
    tags: bytes = Field(max_length=256)


class Verdict(Message):
    match: bool


# Step 6


class KeyLength(Message):
    bin: _Bin
    bits: int = Field(ge=0, lt=1 << 63)


class HashSeed(Message):
    bin: _Bin
    data: np.ndarray


class KeyReady(Message):
    fingerprint: bytes = Field(min_length=8, max_length=8)


class KeyStored(Message):
    pass


# After any message whose data is too long for one frame


class Continuation(Message):
    data: np.ndarray
