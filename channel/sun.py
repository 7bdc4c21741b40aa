"""Where the Sun is, to about 0.01°, by the Astronomical Almanac's short formulas. Nothing is downloaded."""

import math
from datetime import UTC, datetime

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def _days(moment: datetime) -> float:
    return (moment - _J2000).total_seconds() / 86400


def mean_sun_longitude_deg(moment: datetime) -> float:
    """Return the right ascension of the mean Sun, by which local time is reckoned."""
    return 280.460 + 0.9856474 * _days(moment)


def sun_elevation_deg(moment: datetime, latitude_deg: float, longitude_deg: float) -> float:
    """Return the elevation of the Sun's centre at a station, without refraction."""
    anomaly = math.radians(357.528 + 0.9856003 * _days(moment))
    ecliptic = math.radians(mean_sun_longitude_deg(moment) + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly))
    obliquity = math.radians(23.439 - 4e-7 * _days(moment))
    right_ascension = math.atan2(math.cos(obliquity) * math.sin(ecliptic), math.cos(ecliptic))
    declination = math.asin(math.sin(obliquity) * math.sin(ecliptic))
    hour_angle = math.radians(280.46061837 + 360.98564736629 * _days(moment) + longitude_deg) - right_ascension
    latitude = math.radians(latitude_deg)
    by_season = math.sin(latitude) * math.sin(declination)
    by_hour = math.cos(latitude) * math.cos(declination) * math.cos(hour_angle)
    return math.degrees(math.asin(by_season + by_hour))
