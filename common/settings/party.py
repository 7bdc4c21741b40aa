"""The settings on which Alice and Bob must agree, and those that each chooses alone."""

import hashlib
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..security.bounds import BOUNDS
from ..security.calibration import Calibration
from ..security.detection import DETECTIONS, Detection, DetectionName
from ..security.estimate import Devices
from ..security.modulation import Modulation
from ..security.modulations import CUSTOM, MODULATIONS, Shaping, modulation_of, shaping_of
from .base import Count, Number, Table, flag_field, flag_range, one_of
from .flag_table import DEFAULT_BLOCK_QUADRATURES, FLAGS, MAX_BINS

# A simulated record of the vacuum is drawn this far. The sum of squares of the rest is one draw from its law, a χ².
MOST_DRAWN_SIGNALS = 1 << 28
_NO_DEFAULT = object()
_HEADROOM_SNU = 4
# A 16-bit sample spans this many standard deviations each way.
SAMPLE_RANGE_DEVIATIONS = 8
ALICE_DEVIATION_STEPS = 32768 / SAMPLE_RANGE_DEVIATIONS

Reconciliation = Literal["slices", "multidimensional", "auto"]
EstimationOrder = Literal["before", "after"]


class LaterSetting(NamedTuple):
    """A setting that the first release lacks. It is not sent while it is at its default.

    For any other value the peer needs a feature, whose name has that value in place of any {}.
    """

    default: Any
    feature: str


LATER_SETTINGS = {
    "protocol.reconciliation": LaterSetting("slices", "multidimensional-reconciliation"),
    "protocol.bound": LaterSetting("default", "{}-bound"),
    "protocol.modulation": LaterSetting("gaussian", "{}-modulation"),
    "protocol.shaping": LaterSetting("uniform", "shaping"),
    "protocol.points": LaterSetting((), f"{CUSTOM}-modulation"),
    "protocol.estimation": LaterSetting("before", "estimation-after"),
    "protocol.skip_checks": LaterSetting(False, "recording-checks"),
    "detector.detection": LaterSetting("heterodyne", "{}-detection"),
}
_NAMED_KINDS: dict[str, list[Any]] = {
    "protocol.bound": [*BOUNDS],
    "protocol.modulation": [*MODULATIONS],
    "detector.detection": [*DETECTIONS],
}
SETTING_FEATURES = frozenset(
    later.feature.format(kind)
    for key, later in LATER_SETTINGS.items()
    for kind in _NAMED_KINDS.get(key, [None])
    if kind != later.default
)


def stated_value(stated: Mapping[str, Any], key: str, otherwise: Any = None) -> Any:
    """Return the value of "table.key" among a side's agreed settings, which leave a later one out at its default."""
    return stated.get(key, LATER_SETTINGS[key].default if key in LATER_SETTINGS else otherwise)


# What --tune may choose.
TUNABLE = ("reconciliation", "bound", "estimation", "va_snu", "estimation_fraction", "slices", "efficiency", "shaping")


class ProtocolSettings(Table):
    """The table [protocol], on which Alice and Bob must agree."""

    signals: Count = flag_field("signals")
    va_snu: Number = flag_field("va")
    estimation_fraction: Number = flag_field("estimation_fraction")
    slices: Annotated[Count, flag_range("slices")] | Literal["auto"] = FLAGS["slices"].default
    labelling: Literal["natural", "gray"] = flag_field("labelling")
    scheme: Literal["multistage", "paper"] = flag_field("scheme")
    block_length_quadratures: Annotated[Count, flag_range("block_length")] | Literal["auto"] = DEFAULT_BLOCK_QUADRATURES
    efficiency: Number = flag_field("efficiency")
    epsilon: Number = flag_field("epsilon")
    cutoff_sqrt_snu: Number = flag_field("cutoff")
    restarts: Count = flag_field("restarts")
    bin_edges_transmissivity: tuple[Annotated[Number, Field(ge=0, le=1)], ...] = Field(
        (),
        max_length=MAX_BINS,
        description="lower edge of each bin of the beacon's reading; the first is the threshold",
    )

    reconciliation: Reconciliation = flag_field("reconciliation")
    bound: Annotated[str, one_of(BOUNDS)] = flag_field("bound")
    modulation: Annotated[str, one_of(MODULATIONS)] = flag_field("modulation")
    shaping: Annotated[Shaping, BeforeValidator(shaping_of)] = flag_field("shaping")
    points: tuple[tuple[Number, Number, Number], ...] = Field((), description="rows of q, p and probability")
    # It is read at once into `points`, so that a report holds the points themselves.
    constellation_file: str | None = Field(None, exclude=True)
    estimation: EstimationOrder = flag_field("estimation")
    skip_checks: bool = flag_field("skip_checks")

    @model_validator(mode="before")
    @classmethod
    def _take_own_points(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if isinstance(path := values.get("constellation_file"), str):
            from ..files.points import read_points

            values = values | {"constellation_file": None, "points": read_points(Path(path))}
        return {"modulation": CUSTOM} | values if values.get("points") else values

    @model_validator(mode="after")
    def _check_modulation(self) -> Self:
        if modulation_of(self.modulation, self.shaping, self.points).is_discrete and self.cutoff_sqrt_snu:
            raise ValueError("has a cut-off (--cutoff), which is for Gaussian modulation only")
        return self

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if self.may_rotate and self.cutoff_sqrt_snu:
            raise ValueError(
                "has a cut-off (--cutoff), which cannot go with multidimensional reconciliation: "
                "the rotation of samples that passed a cut-off would give Bob's bits away"
            )
        if self.may_rotate and (self.scheme == "paper" or self.labelling == "gray"):
            raise ValueError(
                "has the paper's scheme (--scheme) or Gray labels (--labelling), which are for slices, "
                "and not for a rotation"
            )
        if self.estimation == "after" and self.reconciliation != "multidimensional":
            raise ValueError(
                "has estimation after reconciliation (--estimation after), which needs multidimensional "
                "reconciliation, because from slices Alice learns only Bob's bins: "
                "give --reconciliation multidimensional"
            )
        if self.cutoff_sqrt_snu and not BOUNDS[self.bound].allows_cutoff:
            raise ValueError(
                f"has a cut-off (--cutoff), for which the {self.bound} bound does not hold; give --bound default"
            )
        return self

    @field_validator("bin_edges_transmissivity")
    @classmethod
    def _check_rising(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if list(edges) != sorted(set(edges)):
            raise ValueError("should rise from each edge to the next")
        return edges

    @property
    def may_rotate(self) -> bool:
        """Whether any bin may be reconciled by a rotation."""
        return self.reconciliation != "slices"

    @property
    def may_slice(self) -> bool:
        """Whether any bin may be reconciled by slices."""
        return self.reconciliation != "multidimensional"

    @property
    def bins(self) -> int:
        """The number of bins. A steady channel has one."""
        return max(1, len(self.bin_edges_transmissivity))

    @property
    def slice_count(self) -> int | None:
        """The number of slices, or None if the planner chooses it."""
        return None if self.slices == "auto" else self.slices

    @property
    def nominal_slices(self) -> int:
        """m for a prediction, or wherever the planner does not choose it."""
        return self.slice_count or FLAGS["slices"].default

    @property
    def longest_rotated_block(self) -> int | None:
        """For multidimensional reconciliation the default block length, like auto, leaves the choice to the planner."""
        length = self.block_length_quadratures
        return None if length in ("auto", DEFAULT_BLOCK_QUADRATURES) else int(length)

    def disclosed_count(self, stored: int) -> int:
        """Return how many of so many stored pairs Bob discloses."""
        return round(stored * self.estimation_fraction)


class DetectorSettings(Table):
    """The table [detector]: Bob's receiver, as both sides must agree on it."""

    efficiency: Number = flag_field("detector_efficiency")
    noise_snu: Number = flag_field("detector_noise")
    trusted: bool = flag_field("trusted")
    detection: DetectionName = flag_field("detection")


class CalibrationSettings(Table):
    """The table [calibration]: how well the devices are known. Either side may state it. What is None is exact."""

    signals: Count | None = flag_field("calibration_signals")
    shot_noise_drift: Number | None = flag_field("shot_noise_drift")
    va_tolerance: Number | None = flag_field("va_tolerance")
    detector_efficiency_tolerance: Number | None = flag_field("detector_efficiency_tolerance")
    detector_noise_tolerance: Number | None = flag_field("detector_noise_tolerance")
    # Bob fills in these two from a dark recording.
    dark_signals: Annotated[Count, flag_range("calibration_signals")] | None = None
    dark_spread_snu: Number | None = Field(None, ge=0, le=1e3)

    @model_validator(mode="after")
    def _check_dark(self) -> Self:
        if self.signals is None and (self.dark_signals or self.dark_spread_snu):
            raise ValueError("has a dark record, but no signals of vacuum")
        return self

    def given(self) -> dict[str, Any]:
        """Return the keys that are not exact."""
        return self.model_dump(exclude_none=True)

    def wariest_with(self, other: "CalibrationSettings") -> "CalibrationSettings":
        """Return the shorter of the two sides' records, and the larger of their tolerances."""
        mine = self.given()
        theirs = other.given()
        both = {key: (min if key.endswith("signals") else max)(mine[key], theirs[key]) for key in mine.keys() & theirs}
        return CalibrationSettings(**(mine | theirs | both))


class RecordingSettings(Table):
    """How a side's own recording was made. The peer need not know."""

    adc_step: Number | None = flag_field("adc_step")
    dtype: str | None = flag_field("dtype")
    alice_dtype: str | None = flag_field("alice_dtype")


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class RunSettings(Table):
    """The table [run]: how one side uses its own machine. The peer need not agree."""

    seed: Count | None = flag_field("seed")
    random_source: str | None = flag_field("random_source")
    backend: Literal["auto", "cpu", "gpu", "dask"] = flag_field("backend")
    workers: Count | None = flag_field("workers")
    scheduler: str | None = flag_field("scheduler")
    memory_gib: Number = flag_field("memory")
    spool_folder: str | None = flag_field("spool")
    peer_timeout_s: Number = flag_field("timeout")
    connect_timeout_s: Number = flag_field("connect_timeout")
    stall_timeout_s: Number = Field(1800.0, ge=1, le=1e7, description="wait for a message from a peer that is alive")

    @property
    def piece_threads(self) -> int:
        """The threads for all but decoding: half the cores, since the other actors may share them."""
        return min(max((self.workers or available_cores()) // 2, 1), 16)

    @model_validator(mode="after")
    def _check_scheduler(self) -> Self:
        if self.scheduler and self.backend not in ("auto", "dask"):
            raise ValueError(
                f"has a scheduler (--scheduler), which needs the dask backend (--backend dask) and not {self.backend}"
            )
        return self


class PartySettings(Table):
    """All that Alice or Bob is told. The channel's true settings are not among them."""

    protocol: ProtocolSettings = ProtocolSettings()
    detector: DetectorSettings = DetectorSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    recording: RecordingSettings = RecordingSettings()
    run: RunSettings = RunSettings()

    @model_validator(mode="after")
    def _check_cutoff(self) -> Self:
        if self.protocol.cutoff_sqrt_snu and self.detector.detection == "homodyne":
            raise ValueError(
                "a cut-off (--cutoff) is on a signal's amplitude, which homodyne detection does not measure"
            )
        return self

    def agreed(self) -> dict[str, Any]:
        """The keys on which both sides must agree, as "table.key". A later one is left out while at its default."""
        tables = self.model_dump(include={"protocol", "detector"})
        values = {f"{table}.{key}": value for table, values in tables.items() for key, value in values.items()}
        if points := self.protocol.points:
            values["protocol.points"] = (
                "a table with SHA-256 " + hashlib.sha256(repr(sorted(points)).encode()).hexdigest()[:16]
            )
        return {key: value for key, value in values.items() if value != stated_value({}, key, _NO_DEFAULT)}

    @property
    def detection(self) -> Detection:
        """The way in which Bob measures."""
        return DETECTIONS[self.detector.detection]

    @property
    def modulation(self) -> Modulation:
        """The law of Alice's signals."""
        return modulation_of(self.protocol.modulation, self.protocol.shaping, self.protocol.points)

    @property
    def devices(self) -> Devices:
        """The modulation and the detector, as the formulas take them."""
        detector = self.detector
        return Devices(
            self.protocol.va_snu,
            detector.efficiency,
            detector.noise_snu,
            detector.trusted,
            self.detection,
            modulation=self.modulation,
        )

    @property
    def dark_signals(self) -> int | None:
        """The length of Bob's dark record. An untrusted detector needs one, by default as long as the vacuum's."""
        return self.calibration.dark_signals or (None if self.detector.trusted else self.calibration.signals)

    @property
    def uncertainties(self) -> Calibration:
        """The table [calibration], as the formulas take it."""
        stated = self.calibration
        per_signal = self.detection.quadratures
        return Calibration(
            vacuum_quadratures=stated.signals and per_signal * stated.signals,
            dark_quadratures=self.dark_signals and per_signal * self.dark_signals,
            dark_spread_snu=stated.dark_spread_snu,
            drift=stated.shot_noise_drift,
            va_tolerance=stated.va_tolerance,
            efficiency_tolerance=stated.detector_efficiency_tolerance,
            noise_tolerance=stated.detector_noise_tolerance,
        )

    @property
    def alice_unit(self) -> float:
        """One step of Alice's samples, in √SNU."""
        return math.sqrt(self.protocol.va_snu) / ALICE_DEVIATION_STEPS

    @property
    def bob_unit(self) -> float:
        """One step of Bob's samples. His range has room for a lossless channel with 4 SNU of excess noise."""
        variance = self.detector.efficiency * (self.protocol.va_snu + _HEADROOM_SNU) / self.detection.quadratures
        variance = variance + 1 + self.detector.noise_snu
        return math.sqrt(variance) * SAMPLE_RANGE_DEVIATIONS / 32768
