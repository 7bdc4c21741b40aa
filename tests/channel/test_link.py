import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from cvqkd.channel.geometry import circular_track
from cvqkd.channel.link_budget import collected_share, faded_transmissivity
from cvqkd.channel.loss_table import read_loss_table
from cvqkd.channel.profile import Profile
from cvqkd.common.errors import InputError
from cvqkd.common.settings.world import LinkSettings, LossTableSettings, OrbitSettings, World
from outside import FIXTURES, outside_file
from sgp4.api import Satrec, jday
from sgp4.propagation import gstime

TLE = (FIXTURES / "made-up.tle").read_text()
STATION = {"latitude_deg": 40.4, "longitude_deg": 117.6}


def with_checksum(line):
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)


def track_of(tmp_path, text=TLE, encoding="utf-8", **orbit):
    (tmp_path / "a.tle").write_bytes(text.encode(encoding))
    return Profile(World(orbit=OrbitSettings(tle_file=str(tmp_path / "a.tle"), **STATION | orbit)), 1).track


def direct_range_km(lines, moment):
    day, fraction = jday(*moment.timetuple()[:5], moment.second + moment.microsecond / 1e6)
    _, position, _ = Satrec.twoline2rv(*lines).sgp4(day, fraction)
    latitude, longitude = math.radians(40.4), math.radians(117.6) + gstime(day + fraction)
    normal = 6378.137 / math.sqrt(1 - 0.00669438 * math.sin(latitude) ** 2)
    ring, height = normal * math.cos(latitude), normal * (1 - 0.00669438) * math.sin(latitude)
    return math.dist(position, (ring * math.cos(longitude), ring * math.sin(longitude), height))


@pytest.mark.parametrize("source", ["made up", "micius"])
def test_a_pass_agrees_with_direct_sgp4(tmp_path, source):
    text = TLE if source == "made up" else outside_file("micius.tle").read_text()
    track = track_of(tmp_path, text)
    assert track.elevation_deg[[0, -1]] == pytest.approx(20, abs=0.3)
    for second, range_km in zip(track.time_s[::20], track.range_km[::20], strict=True):
        moment = track.start_utc + timedelta(seconds=second)
        assert range_km == pytest.approx(direct_range_km(text.splitlines()[1:3], moment), abs=0.2)


def test_a_pass_in_progress_counts_from_the_start_time(tmp_path):
    whole = track_of(tmp_path)
    rest = track_of(tmp_path, start_utc=whole.start_utc + timedelta(seconds=40))
    assert rest.range_km == pytest.approx(whole.range_km[40:], abs=0.01)


def test_two_lines_many_satellites_and_windows_files(tmp_path):
    lines, expected = TLE.splitlines(), track_of(tmp_path).start_utc
    other = "OTHER\n" + "".join(with_checksum(line.replace("99001", "99002")) + "\n" for line in lines[1:])
    assert track_of(tmp_path, "\r\n\r\n".join(lines[1:]), "utf-16").start_utc == expected
    assert track_of(tmp_path, other + TLE, satellite="testsat").start_utc == expected
    assert track_of(tmp_path, other + TLE, satellite=99001).start_utc == expected
    with pytest.raises(InputError, match=r"several satellites.*OTHER"):
        track_of(tmp_path, other + TLE)


def test_faults_of_a_tle_are_named(tmp_path):
    _, first, second = TLE.splitlines()
    sinking = with_checksum(first.replace(" 10000-3", " 90000-0")) + "\n" + second
    for text, orbit, cause in (
        (TLE.replace("97.4000", "97.5000"), {}, "line 3: bad checksum"),
        (TLE, {"start_utc": datetime(2027, 1, 1, tzinfo=UTC)}, "stale"),
        (sinking, {"start_utc": datetime(2026, 1, 12, tzinfo=UTC)}, "decayed"),
        (first + "\n" + with_checksum(second.replace("97.4000", " 5.0000")), {}, "no pass"),
    ):
        with pytest.raises(InputError, match=cause):
            track_of(tmp_path, text, **orbit)


def test_a_circular_pass():
    track = circular_track(500, 90, 20)
    assert (track.range_km.min(), track.elevation_deg.max()) == pytest.approx((500, 90))
    assert (track.range_km[0], track.time_s[-1]) == pytest.approx((1192.8, 295.6), abs=0.2)


@pytest.mark.parametrize(("profile", "loss_db"), [("gaussian", 18.6), ("uniform", 21.6)])
def test_diffraction_of_the_micius_link(profile, loss_db):
    link = LinkSettings(divergence_urad=10, receiver_diameter_m=1, beam_profile=profile)
    assert -10 * math.log10(collected_share(link, np.array(1200.0))) == pytest.approx(loss_db, abs=0.05)


def test_fading_has_the_known_moments():
    draws, place = np.random.default_rng(0).uniform(size=(2, 200_000)), (np.array(90.0), np.array(1000.0))
    beam = {"divergence_urad": 10, "receiver_diameter_m": 1, "zenith_extinction_db": 0, "optics_loss_db": 0}
    # Jitter widens the mean beam: w² + 4σ².
    jittered = faded_transmissivity(LinkSettings(**beam, pointing_jitter_urad=2), *place, draws)
    assert jittered.mean() == pytest.approx(1 - math.exp(-2 * 0.25 / (25 + 16)), rel=0.005)
    twinkling = faded_transmissivity(LinkSettings(**beam, zenith_scintillation_index=0.1), *place, draws)
    assert twinkling.var() / twinkling.mean() ** 2 == pytest.approx(0.1, rel=0.03)


def test_events_act_only_while_they_last():
    events = [
        {"kind": "cloud", "start_s": 1, "duration_s": 1, "loss_db": 10},
        {"kind": "noise", "start_s": 2, "duration_s": 1, "excess_noise_snu": 0.5},
        {"kind": "eavesdropper", "start_s": 3},
    ]
    t, xi = Profile(World(events=events), 4e8).conditions(np.arange(4) + 0.5, np.full((3, 4), 0.5))
    assert [*t, *xi] == pytest.approx([0.9, 0.09, 0.9, 0.9, 0.0186, 0.0186, 0.5186, 2.0186])


@pytest.mark.parametrize(
    "content",
    [
        b"time_s,loss_db\n0,10\n30,3.0103\n60,10\n",
        b"0 10\n30 3.0103\n60 10\n",
        b"# Time (s),Elevation (rad),eta_tot,,\n30,1,0.1,,\n0,1.5,0.5,,\n-30,1,0.1,,\n",
        "Pass 3\r\n\r\nZeit (min);Loss (dB)\r\n0;-10\r\n0,5;-3,0103\r\n;\r\n1;-10\r\n".encode("utf-16"),
    ],
)
def test_loss_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    track, transmissivity = read_loss_table(LossTableSettings(file=str(tmp_path / "a")))
    assert [*track.time_s, *transmissivity] == pytest.approx([0, 30, 60, 0.1, 0.5, 0.1], rel=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,0.5\n1,0.6\n", "dB or linear"),
        ("time,transmissivity\n0,0.5\n1,1.6\n", "line 3"),
        ("time,loss_db\n0,3\n0,4\n", "same time"),
        ("range_km,loss_db\n500,3\n600,4\n", "range track"),
    ],
)
def test_doubtful_loss_tables_are_refused(tmp_path, content, cause):
    (tmp_path / "a").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_loss_table(LossTableSettings(file=str(tmp_path / "a")))


def test_loss_against_range_follows_the_track(tmp_path):
    (tmp_path / "loss").write_text("range_km,loss_db\n500,10\n1000,20\n")
    (tmp_path / "track").write_text("time_s,range_m\n0,1000000\n9,500000\n")
    settings = LossTableSettings(file=str(tmp_path / "loss"), range_track_file=str(tmp_path / "track"))
    assert read_loss_table(settings)[1] == pytest.approx([0.01, 0.1])


def test_published_tables_load_as_they_are():
    track, _ = read_loss_table(LossTableSettings(file=str(outside_file("satquma-loss.csv"))))
    assert (track.time_s[-1], track.elevation_deg.max()) == pytest.approx((692, 90), abs=0.1)
    files = {"file": "micius2017_link_efficiency.csv", "range_track_file": "micius2017_track.csv"}
    track, transmissivity = read_loss_table(LossTableSettings(**{k: str(outside_file(v)) for k, v in files.items()}))
    assert -10 * np.log10([transmissivity.max(), transmissivity.min()]) == pytest.approx([29.2, 39.1], abs=0.1)
