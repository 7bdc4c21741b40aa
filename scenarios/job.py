"""What one actor is asked to do, and how it ended."""

from typing import Any, Literal

from pydantic import BaseModel

from ..common.files.layouts import DataLayout

INTERRUPTED = 130
Role = Literal["alice", "bob", "channel"]


class DataSource(BaseModel):
    """A recorded file. With va_snu Alice's units are raw; shot_noise_variance is in the square of Bob's units."""

    path: str
    layout: DataLayout = "auto"
    variable: str | None = None
    va_snu: float | None = None
    shot_noise_variance: float = 1.0


class Job(BaseModel):
    """address is where Alice listens for Bob, or the channel for Bob.

    quantum_address is where Alice listens for the channel; for Bob, it is the channel's address.
    """

    role: Role
    settings: dict[str, Any]
    secret_hex: str
    address: str
    quantum_address: str = ""
    out: str = "."
    data: DataSource | None = None
    save_data: bool = False


class Record(BaseModel):
    role: Role
    exit_status: int = 0
    reason: str = ""
    facts: dict[str, Any] = {}
    bins: list[dict[str, Any]] = []
    seconds: dict[str, float] = {}
    peak_memory_bytes: int = 0
