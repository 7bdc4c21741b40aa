"""The handshake: which side leads, and the settings that the two agree on. It outlives any one round."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..common.errors import Cause, InputError
from ..common.settings.base import validate
from ..common.settings.flag_table import HIGHEST_VA, LOWEST_VA
from ..common.settings.party import LATER_SETTINGS, PartySettings, stated_value
from ..common.wire.peer import Peer, printable
from ..recordings.recording import Recording
from .claims import Claim
from .messages import Lead, Settings
from .releases import FINITE_CALIBRATION, HIDDEN_GRID, Release, release_of

Role = Literal["alice", "bob"]
# The settings that must agree, keyed "table.key", and what the side says of its source of signals.
Statement = dict[str, Any]

_RECORDED = "recorded data"
_VA_KEY = "protocol.va_snu"


@dataclass(frozen=True)
class Stance:
    """What one side brings to the handshake.

    open_keys are the protocol's keys that its user did not give. For recorded data, tune(settings, Bob's variance in
    SNU) gives the values that this side would choose for them.
    """

    claim: Claim = Claim.NONE
    open_keys: frozenset[str] = frozenset()
    tune: Callable[[PartySettings, float], dict[str, Any]] | None = None


@dataclass
class Connection:
    """What the handshake decided.

    adopted has the keys of [protocol] that it changed. rounds counts those begun, so that none reuses a random stream.
    """

    role: Role
    peer: Peer
    peer_release: Release
    settings: PartySettings
    seeded: bool
    # With homodyne recordings: whether Bob announces bases, by which Alice sifts hers.
    announces_bases: bool = False
    adopted: dict[str, Any] = field(default_factory=dict)
    rounds: int = 0
    # Whether messages are authenticated only at a round's end, so that Bob must prove when he has measured.
    is_tagged: bool = False
    # Whether this side has announced the feature early-subset.
    offers_early_subset: bool = False


def _with_protocol(settings: PartySettings, changes: Mapping[str, Any]) -> PartySettings:
    values = settings.model_dump(include=set(PartySettings.model_fields))
    return validate(PartySettings, values | {"protocol": values["protocol"] | dict(changes)})


def _own_lead(role: Role, settings: PartySettings, recording: Recording | None, claim: Claim) -> Lead:
    """Tuning for a recording needs the variance of each side's file: V_A at Alice, and the measured one at Bob."""
    if recording is None:
        return Lead(claim=claim, calibration=settings.calibration)
    has_measured_noise = role == "bob" and settings.calibration.dark_signals
    return Lead(
        claim=claim,
        variance_snu=settings.protocol.va_snu if role == "alice" else recording.variance_snu,
        calibration=settings.calibration,
        detector_noise_snu=settings.detector.noise_snu if has_measured_noise else None,
    )


def _lacks(peer: Peer, feature: str, use: str) -> InputError:
    return InputError(
        f"{peer.name} runs a release that lacks the feature {feature}, which {use} needs; "
        f"upgrade cvqkd for {peer.name}, or leave that setting at its default",
        Cause.PEER_LACKS_FEATURE,
    )


def _with_their_calibration(role: Role, settings: PartySettings, theirs: Lead) -> PartySettings:
    """Allow for whatever either side doubts. Alice also takes the electronic noise that Bob has measured."""
    detector = settings.detector
    if role == "alice" and theirs.detector_noise_snu is not None:
        detector = detector.model_copy(update={"noise_snu": theirs.detector_noise_snu})
    calibration = settings.calibration.wariest_with(theirs.calibration)
    return settings.model_copy(update={"detector": detector, "calibration": calibration})


def _decide_who_leads(role: Role, peer: Peer, mine: Lead) -> tuple[Lead, bool]:
    """Return the peer's claim, and whether this side follows it. Of two equal claims Alice's leads."""
    if release_of(peer.features) is Release.V0_1:
        # That release cannot adopt our plan for a pass, so a side that has planned one adopts the peer's.
        return Lead(claim=Claim.PLANNED_PASS), mine.claim == Claim.PLANNED_PASS
    peer.send(mine)
    theirs = peer.receive(Lead)
    return theirs, theirs.claim > mine.claim or (theirs.claim == mine.claim > Claim.NONE and role == "bob")


def _following(settings: PartySettings, stance: Stance, their_claim: int, theirs: Statement) -> PartySettings:
    """Take the leader's values for the open keys. A leader that only planned a pass chose only V_A and the bins."""
    keys = stance.open_keys & {"va_snu", "bin_edges_transmissivity"} if their_claim < Claim.TUNED else stance.open_keys
    offered = {key: stated_value(theirs, f"protocol.{key}") for key in keys}
    return _with_protocol(settings, {key: value for key, value in offered.items() if value is not None})


def _leading(role: Role, settings: PartySettings, stance: Stance, mine: Lead, theirs: Lead) -> PartySettings:
    """Tune for the recordings, now that both variances are known. Any other planning was done before."""
    if not (stance.tune and theirs.variance_snu):
        return settings
    alices, bobs = (mine, theirs) if role == "alice" else (theirs, mine)
    settings = _with_protocol(settings, {"va_snu": alices.variance_snu})
    return _with_protocol(settings, stance.tune(settings, bobs.variance_snu))


def _source_statement(recording: Recording | None, settings: PartySettings) -> Statement:
    if recording is None:
        return {"source": "the channel"}
    if not settings.detection.needs_sifting:
        return {"source": _RECORDED}
    is_sifted = recording.quadratures.one_per_signal and recording.quadratures.bases is None
    form = "sifted" if is_sifted else "not sifted: Alice has q and p, and Bob the bases"
    return {"source": _RECORDED, "homodyne data": form}


def _require_features(peer: Peer, mine: Statement) -> None:
    for key, later in LATER_SETTINGS.items():
        if key in mine and (feature := later.feature.format(mine[key])) not in peer.features:
            raise _lacks(peer, feature, f"{key} = {mine[key]}")


def _refuse_a_bob_whose_rotation_leaks(peer: Peer, settings: PartySettings) -> None:
    if settings.protocol.may_rotate and release_of(peer.features) < Release.V0_3:
        raise InputError(
            f"Bob runs a release that lacks the feature {HIDDEN_GRID}, so his rotation of a recording could give the "
            "whole key away; upgrade cvqkd for Bob, or give --reconciliation slices",
            Cause.PEER_LACKS_FEATURE,
        )


def _state_settings(role: Role, peer: Peer, settings: PartySettings, recording: Recording | None) -> Statement:
    """Send this side's settings, unless the peer's release cannot carry them out, and return what was sent."""
    mine = settings.agreed() | _source_statement(recording, settings)
    _require_features(peer, mine)
    if recording and role == "alice":
        _refuse_a_bob_whose_rotation_leaks(peer, settings)
    peer.send(Settings(values=mine | {"seeded": settings.run.seed is not None}))
    return mine


def _alices_va(role: Role, peer: Peer, mine: Statement, theirs: Statement) -> float:
    """With recordings V_A comes from Alice's file, and Bob takes her word for it."""
    va_snu: Any = (mine if role == "alice" else theirs).get(_VA_KEY)
    peer.require(isinstance(va_snu, float) and LOWEST_VA <= va_snu <= HIGHEST_VA, "its V_A is out of range")
    return va_snu


def _require_one_length(peer: Peer, mine: Statement, theirs: Statement) -> None:
    signals = mine["protocol.signals"]
    their_signals = printable(str(theirs.get("protocol.signals")))
    if mine.get("homodyne data") == theirs.get("homodyne data") and str(signals) != their_signals:
        text = f"the recordings have different lengths: {signals} signals here and {their_signals} for {peer.name}"
        raise InputError(text, Cause.SETTINGS_DISAGREE)


def _require_agreement(peer: Peer, mine: Statement, theirs: Statement) -> None:
    differences = []
    for key in sorted(mine.keys() | theirs.keys()):
        here = stated_value(mine, key, "unknown")
        there = stated_value(theirs, key, "unknown")
        if here != there:
            differences.append(printable(f"{key} is {here} here and {there} for {peer.name}"))
    if differences:
        raise InputError("the settings disagree: " + "; ".join(differences), Cause.SETTINGS_DISAGREE)


def shake_hands(
    role: Role, peer: Peer, settings: PartySettings, recording: Recording | None = None, stance: Stance | None = None
) -> Connection:
    """Agree on the settings with the peer, or raise InputError with each difference.

    The side with the better claim states its settings first. The other adopts those that its user left open.
    """
    stance = stance or Stance()
    if settings.calibration.given() and FINITE_CALIBRATION not in peer.features:
        raise _lacks(peer, FINITE_CALIBRATION, f"calibration.{min(settings.calibration.given())}")
    my_lead = _own_lead(role, settings, recording, stance.claim)
    their_lead, follows = _decide_who_leads(role, peer, my_lead)
    settings = _with_their_calibration(role, settings, their_lead)
    if follows:
        theirs: Statement = dict(peer.receive(Settings).values)
        agreed = _following(settings, stance, their_lead.claim, theirs)
        mine = _state_settings(role, peer, agreed, recording)
    else:
        agreed = _leading(role, settings, stance, my_lead, their_lead)
        mine = _state_settings(role, peer, agreed, recording)
        theirs = dict(peer.receive(Settings).values)
    is_seeded = bool(theirs.pop("seeded", False)) or settings.run.seed is not None

    if mine["source"] == theirs.get("source") == _RECORDED:
        mine[_VA_KEY] = theirs[_VA_KEY] = _alices_va(role, peer, mine, theirs)
        agreed = _with_protocol(agreed, {"va_snu": mine[_VA_KEY]})
        _require_one_length(peer, mine, theirs)
    _require_agreement(peer, mine, theirs)

    return Connection(
        role,
        peer,
        release_of(peer.features),
        agreed,
        is_seeded,
        announces_bases=mine.get("homodyne data", "sifted") != "sifted",
        adopted={key: value for key, value in agreed.protocol if value != getattr(settings.protocol, key)},
    )
