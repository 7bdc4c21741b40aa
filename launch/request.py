"""What a user has asked for, from the command line or from Python, and the planning that comes before any process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from ..common.errors import InputError
from ..common.numbers import number
from ..common.settings.flag_table import FLAGS, HIGHEST_VA, LOWEST_VA, spelt
from ..common.settings.party import DetectorSettings
from ..protocol.claims import Claim
from ..recordings.layouts import DataLayout
from ..scenarios.scenario import Scenario, load_scenario, open_keys, states_a_link
from .job import DataSource, RecordedFile, Role

if TYPE_CHECKING:
    from ..channel.geometry import Track
    from ..channel.profile import Profile
    from ..reports.fields import Prediction

NOT_SECURE = (
    "THIS KEY IS NOT SECURE: the checks on the recordings were skipped (--skip-checks), so the security proof may "
    "not hold for them. Use it for study only."
)


@dataclass(frozen=True)
class Request:
    """open_keys are the keys of [protocol] that the user left open. warnings say what was taken for granted.

    With `follows`, the peer runs this link and plans for it, so this side plans nothing.
    """

    scenario: Scenario
    open_keys: frozenset[str] = frozenset()
    tune: bool = False
    link_stated: bool = True
    data: Mapping[Role, DataSource] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    follows: bool = False
    # The pass, if a campaign has found it already.
    track: "Track | None" = None

    def warned(self, text: str) -> "Request":
        """Return the same request with one more warning."""
        return replace(self, warnings=(*self.warnings, text))

    @cached_property
    def profile(self) -> "Profile":
        """The true link against time, with any files that it needs already read and checked."""
        from ..channel.profile import Profile

        profile = Profile(self.scenario, self.scenario.protocol.signals, self.track)
        profile.check_events()
        return profile

    @cached_property
    def choices(self) -> dict[str, Any]:
        """What --tune chose. For recorded data it chooses later, in the handshake."""
        if not self.tune or self.data or self.follows:
            return {}
        from ..analysis.protocol_tuning import tune

        return tune(self.scenario, self.profile, self.open_keys)

    @cached_property
    def tuned(self) -> Scenario:
        """The scenario with the choices of --tune filled in."""
        from ..analysis.protocol_tuning import with_choices

        return with_choices(self.scenario, self.choices) if self.choices else self.scenario

    @property
    def tuned_for_any_size(self) -> Scenario:
        """The tuned scenario without the bins that --tune chose, which suit only the simulated number of signals."""
        has_tuned_bins = "bin_edges_transmissivity" in self.choices
        return self.tuned.changed({"protocol.bin_edges_transmissivity": None}) if has_tuned_bins else self.tuned

    @cached_property
    def planned(self) -> Scenario:
        """The tuned scenario with the V_A and the bins of a pass filled in too."""
        from ..analysis.prediction import plan_mission

        return self.scenario if self.data or self.follows else plan_mission(self.tuned, self.profile)

    @property
    def claim(self) -> Claim:
        """How good this side's reason is to choose the settings that were left open."""
        if self.tune and not self.follows:
            return Claim.TUNED_FOR_A_STATED_LINK if self.link_stated else Claim.TUNED
        return Claim.NONE if self.planned.protocol == self.scenario.protocol else Claim.PLANNED_PASS

    @property
    def planning_warnings(self) -> list[str]:
        """Doubts about the model of the link, and about a V_A that this side has chosen."""
        has_turbulence = self.scenario.turbulence and not (self.data or self.follows)
        return (self.profile.warnings if has_turbulence else []) + self._va_warnings()

    def _va_warnings(self) -> list[str]:
        from ..analysis.cautions import end_of_range_warnings, tuned_va_warnings
        from ..analysis.prediction import PASS_VA_CANDIDATES
        from ..analysis.protocol_tuning import va_candidates
        from ..channel.phase_noise import PhaseNoise

        chosen = [self.planned.protocol.va_snu]
        if "va_snu" in self.choices:
            return tuned_va_warnings(
                PhaseNoise.of(self.scenario.channel), chosen, *va_candidates(self.scenario)[[0, -1]]
            )
        if chosen[0] != self.scenario.protocol.va_snu:
            return end_of_range_warnings(chosen, *PASS_VA_CANDIDATES[[0, -1]])
        return []

    def require_predictable(self) -> None:
        """Raise InputError for settings that the prediction has no model of."""
        if self.scenario.protocol.cutoff_sqrt_snu or self.scenario.protocol.scheme == "paper":
            raise InputError(
                "--predict models the multistage scheme with no cut-off; simulate the run to see the effect of either"
            )

    def predict(self) -> "Prediction":
        """Work out the key that the tuned scenario should give."""
        from ..analysis.prediction import predict

        predicted = predict(self.tuned, self.profile, self.tuned_for_any_size)
        predicted.warnings = self.planning_warnings
        return predicted


def simulation_request(name: str, overrides: Mapping[str, Any], tune: bool = False) -> Request:
    """Load a built-in scenario or a file for a simulated run. overrides are keyed "table.key"."""
    scenario = load_scenario(name, overrides)
    if scenario.protocol.skip_checks:
        raise InputError("--skip-checks is for recorded data; a simulated run has no recording to check")
    if stray := [name for name, flag in FLAGS.items() if flag.key.startswith("recording.") and flag.key in overrides]:
        raise InputError(f"{spelt(stray[0])} is for recorded data, and this run is simulated")
    if tune and scenario.description:
        scenario = scenario.changed({"description": f"{Path(name).stem}, tuned"})
    return Request(scenario, open_keys(name, overrides), tune, states_a_link(name, overrides))


def default_detector_warning(detector: DetectorSettings) -> str:
    """Return the warning that a recording's detector was taken for granted."""
    return (
        f"assuming a trusted detector with {detector.noise_snu:g} SNU of noise. If yours has less, the key will be too "
        "long: give --detector-noise, --vacuum and --dark, or --untrusted."
    )


def recorded_file(paths: Sequence[Path], variable: str | None) -> RecordedFile:
    """Describe a recording that is one file, or a file for q and a file for p."""
    if not 1 <= len(paths) <= 2:
        raise InputError(f"a recording is one file, or one for q and one for p, and not {len(paths)}; join them first")
    second_path = str(paths[1]) if len(paths) == 2 else None
    return RecordedFile(
        path=str(paths[0]), second_path=second_path, name=" and ".join(map(str, paths)), variable=variable
    )


def data_source(
    file: RecordedFile,
    layout: str,
    overrides: Mapping[str, Any],
    shot_noise_variance: Any = 1,
    vacuum: RecordedFile | None = None,
    dark: RecordedFile | None = None,
) -> DataSource:
    """Describe one side's recording with its layout and its scale, which for Bob may come from two more recordings."""
    if layout not in get_args(DataLayout):
        raise InputError(f"--layout should be one of {', '.join(get_args(DataLayout))} (got {layout})")
    shot_noise = number(shot_noise_variance, "--shot-noise-variance", 1e-100, 1e100)
    if dark and not vacuum:
        raise InputError("--dark needs --vacuum, since the shot noise is the difference of the two")
    if vacuum and shot_noise != 1:
        raise InputError("--vacuum measures the shot noise, so --shot-noise-variance cannot be given too")
    va_snu = overrides.get("protocol.va_snu")
    va_snu = None if va_snu is None else number(va_snu, "--va", LOWEST_VA, HIGHEST_VA)
    scale = {"va_snu": va_snu, "shot_noise_variance": shot_noise, "vacuum": vacuum, "dark": dark}
    return DataSource.model_validate({**file.model_dump(), "layout": layout, **scale})


def _refuse_alices_file_as_a_calibration(data: Mapping[Role, DataSource]) -> None:
    """Bob compares his own three recordings for himself, but never sees hers."""
    if data.keys() != {"alice", "bob"}:
        return
    alices = Path(data["alice"].path).resolve()
    for flag, file in (("--vacuum", data["bob"].vacuum), ("--dark", data["bob"].dark)):
        if file and Path(file.path).resolve() == alices and file.variable in (None, data["alice"].variable):
            raise InputError(
                f"{file.name} is given twice, as --alice and as {flag}; if it holds both, give {flag}-variable"
            )


def recording_request(
    name: str, overrides: Mapping[str, Any], data: Mapping[Role, DataSource], tune: bool = False
) -> Request:
    """Load a scenario for recorded data. Raises InputError for a setting that the files decide."""
    for key, value in overrides.items():
        if value is not None and (key == "protocol.signals" or key.startswith(("channel.", "loss_table."))):
            flag = next(spelt(name) for name, flag in FLAGS.items() if flag.key == key)
            raise InputError(f"{flag} ({key}) is decided by the recorded data, so it cannot be given")
    scenario = load_scenario(name, overrides)
    if scenario.is_pass or scenario.protocol.bin_edges_transmissivity:
        raise InputError("recorded data has no beacon readings, so it cannot go with a pass or with bins")
    detector = scenario.detector
    warnings = [NOT_SECURE] if scenario.protocol.skip_checks else []
    told = "detector.noise_snu" in overrides or (name != "demo" and "noise_snu" in detector.model_fields_set)
    is_measured = any(source.dark for source in data.values())
    if told and is_measured:
        warnings.append("the dark recording gives the detector's noise, so the figure that was stated is not used.")
    elif detector.trusted and not (told or is_measured):
        warnings.append(default_detector_warning(detector))
    _refuse_alices_file_as_a_calibration(data)
    return Request(scenario, open_keys(name, overrides) - {"shaping"}, tune, False, data, tuple(warnings))
