"""Writes and reads a position in the notations that ground teams use. All are on WGS 84."""

import re
import unicodedata
import warnings
from enum import Enum

from payload.errors import InputError

MINUTE_PARTS = 10_000
UTM_SOUTH_DEG, UTM_NORTH_DEG = -80, 84
BANDS, BAND_DEG = "CDEFGHJKLMNPQRSTUVWX", 8  # X alone is 12 degrees tall
BAND_SLACK_DEG = 0.5  # a map sheet keeps its letter a little past the band's edge
MAX_LETTERS = 200
EXAMPLES = "-35.36326, 149.16523 or 35°21.796'S 149°09.914'E or 55H 696719 6084520 or 55H FA 96719 84519"

_PLAIN_SIGNS = str.maketrans("−–—º˚′’‘´″”“", "---°°''''\"\"\"")
_LINK = re.compile(r"GEO:([^,]+,[^,;?]+)(?:[,;?].*)?")
_LABEL = re.compile(r"\b(?:WGS ?84|UTM|MGRS|USNG|ZONE|LAT(?:ITUDE)?|LO?NG?(?:ITUDE)?)\b[:=]?")
_UTM = re.compile(r"(\d\d?) ?([A-Z])[ ,]+(\d{6,7}(?:\.\d*)?) ?M? ?E?[ ,]+(\d{1,8}(?:\.\d*)?) ?M? ?N?")
_MGRS = re.compile(r"((?:\d\d? ?[C-X]|[ABYZ]) ?[A-Z]{2}) ?(\d+)(?: (\d+))?")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?![\d.])"
_ANGLE = re.compile(rf"([-+]?) ?({_NUMBER}) ?[°:]? ?(?:({_NUMBER}) ?[':]? ?(?:({_NUMBER}) ?(?:\"|'')?)?)?")
_SIDE_FIRST = re.compile(r"(?P<side1>[NSEW])(?P<one>[^A-Z]+)(?P<side2>[NSEW])(?P<two>[^A-Z]+)")
_SIDE_LAST = re.compile(r"(?P<one>[^A-Z]+)(?P<side1>[NSEW])(?P<two>[^A-Z]+)(?P<side2>[NSEW])")


class Notation(Enum):
    DEGREES = "Degrees"
    MINUTES = "Deg min"
    UTM = "UTM"
    MGRS = "MGRS"


def write_position(place_deg: tuple[float, float], notation: Notation) -> str:
    """UTM does not reach the poles, where MGRS is written in its place."""
    lat_deg, lon_deg = float(place_deg[0]), (float(place_deg[1]) + 180) % 360 - 180
    if notation is Notation.DEGREES:
        return f"{lat_deg:.6f}, {place_deg[1]:.6f}"
    if notation is Notation.MINUTES:
        return degrees_and_minutes(*place_deg)
    if notation is Notation.UTM and UTM_SOUTH_DEG <= lat_deg <= UTM_NORTH_DEG:
        import utm

        easting_m, northing_m, zone, band = utm.from_latlon(lat_deg, lon_deg)
        return f"{zone}{band} {easting_m:.0f} {northing_m:.0f}"
    import mgrs

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = mgrs.MGRS().toMGRS(lat_deg, lon_deg, MGRSPrecision=5)
    return re.sub(r"(.*)(..)(\d{5})(\d{5})", r"\1 \2 \3 \4", reference.strip())


def degrees_and_minutes(lat_deg: float, lon_deg: float) -> str:
    return f"{_minutes(lat_deg, 2, 'NS')} {_minutes(lon_deg, 3, 'EW')}"


def _minutes(angle_deg: float, digits: int, sides: str) -> str:
    """Rounded as a whole, so that it never reads 60 minutes."""
    degrees, parts = divmod(round(abs(angle_deg) * 60 * MINUTE_PARTS), 60 * MINUTE_PARTS)
    return f"{degrees:0{digits}d}°{parts / MINUTE_PARTS:07.4f}'{sides[bool(angle_deg < 0)]}"


def read_position(text: str) -> tuple[float, float]:
    """Latitude and longitude from degrees, with or without minutes and seconds, UTM, MGRS or a geo: link."""
    try:
        if len(text) > MAX_LETTERS:
            raise InputError("it is too long")
        lat_deg, lon_deg = _read(unicodedata.normalize("NFKC", text.translate(_PLAIN_SIGNS)).upper().strip())
        if abs(lat_deg) > 90:
            raise InputError(f"latitude {lat_deg:g} is beyond 90; give latitude first")
        if not -180 <= lon_deg <= 360:
            raise InputError(f"longitude {lon_deg:g} is beyond 180")
    except InputError as error:
        raise InputError(f"{text[:60]!r} is not a position: {error}") from error
    return lat_deg, lon_deg - 360 if lon_deg > 180 else lon_deg


def _read(text: str) -> tuple[float, float]:
    if link := _LINK.fullmatch(text):
        text = link[1]
    if re.match(r"\W*LO?NG?.*LAT", text):
        raise InputError("give latitude first")
    text = " ".join(_LABEL.sub(" ", text).split()).strip("()[] ")
    if grid := _UTM.fullmatch(text):
        return _from_utm(int(grid[1]), grid[2], float(grid[3]), float(grid[4]))
    if grid := _MGRS.fullmatch(text):
        return _from_mgrs(grid[1].replace(" ", ""), grid[2], grid[3])
    if "." not in text and len(re.findall(r"\d,\d", text)) == 2 and not re.search(r",\d+,\d", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # decimal commas, as in "45,5 10,25"
    if sided := _SIDE_FIRST.fullmatch(text) or _SIDE_LAST.fullmatch(text):
        return _from_sides({sided["side1"]: sided["one"], sided["side2"]: sided["two"]})
    lat, lon = _halves(text)
    return _angle_deg(lat), _angle_deg(lon)


def _halves(text: str) -> list[str]:
    if len(halves := re.split(r"[,;/]", text)) == 2:
        return halves
    words = re.sub(r" ?([°'\"]+) ?", r"\1 ", text).split()
    if len(halves) > 2 or len(words) not in (2, 4, 6):
        raise InputError(f"write it as {EXAMPLES}")
    return [" ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])]


def _from_sides(angles: dict[str, str]) -> tuple[float, float]:
    lat, lon = angles.keys() & set("NS"), angles.keys() & set("EW")
    if len(lat) != 1 or len(lon) != 1:
        raise InputError("it needs one of N and S, and one of E and W")
    if any("-" in angle for angle in angles.values()):
        raise InputError("it has both a minus sign and a letter; give only one of them")
    lat_deg, lon_deg = (
        _angle_deg(angles[side]) * (-1 if side in "SW" else 1) for side in (lat.pop(), lon.pop())
    )
    return lat_deg, lon_deg


def _angle_deg(text: str) -> float:
    if re.fullmatch(r" ?[-+]?[\d.]+E[-+]?\d\d? ?", text) and text.count(".") < 2:
        return float(text)  # as programs print small numbers
    if not (angle := _ANGLE.fullmatch(text.strip(" ,;/"))):
        raise InputError(f"write it as {EXAMPLES}")
    parts = [float(part) for part in angle.groups()[1:] if part]
    if not all(part.is_integer() for part in parts[:-1]):
        raise InputError("only the last of degrees, minutes and seconds may have decimals")
    if any(part >= 60 for part in parts[1:]):
        raise InputError("minutes and seconds must be under 60")
    return (-1 if angle[1] == "-" else 1) * sum(part / 60**place for place, part in enumerate(parts))


def _from_utm(zone: int, letter: str, easting_m: float, northing_m: float) -> tuple[float, float]:
    """The letter is the latitude band. Where the northing rules that out, N and S are the hemisphere."""
    import utm

    if letter not in BANDS:
        raise InputError(f"{letter} is not a UTM band")
    try:
        lat_deg, lon_deg = utm.to_latlon(easting_m, northing_m, zone, letter)
        if letter in "NS" and not _is_in_band(lat_deg, letter):
            lat_deg, lon_deg = utm.to_latlon(easting_m, northing_m, zone, northern=letter == "N")
        elif not _is_in_band(lat_deg, letter):
            raise InputError(f"northing {northing_m:.0f} is not in band {letter}; give the easting first")
    except utm.OutOfRangeError as error:
        raise InputError(f"its {error}") from error
    return float(lat_deg), float(lon_deg)


def _is_in_band(lat_deg: float, band: str) -> bool:
    south_deg = UTM_SOUTH_DEG + BAND_DEG * BANDS.index(band)
    north_deg = UTM_NORTH_DEG if band == BANDS[-1] else south_deg + BAND_DEG
    return south_deg - BAND_SLACK_DEG <= lat_deg <= north_deg + BAND_SLACK_DEG


def _from_mgrs(square: str, east: str, north: str | None) -> tuple[float, float]:
    """A short reference names a square, whose middle is returned."""
    import mgrs

    if north is None:
        east, north = east[: len(east) // 2], east[len(east) // 2 :]
    if len(east) != len(north) or len(east) > 5:
        raise InputError("an MGRS easting and northing have the same number of digits, at most five")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            lat_deg, lon_deg = mgrs.MGRS().toLatLon(f"{square}{f'{east}50000'[:5]}{f'{north}50000'[:5]}")
    except mgrs.core.MGRSError as error:
        raise InputError(f"there is no MGRS square {square}") from error
    if square[0].isdigit() and not _is_in_band(lat_deg, square[-3]):
        raise InputError(f"there is no MGRS square {square}")
    return lat_deg, lon_deg
