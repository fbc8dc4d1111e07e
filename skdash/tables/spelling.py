"""The fields of one date as people write it. Which is the day is decided in `calendar`.

Parsers that guess a format do so label by label, fill in what is absent from today's date, and
warn. So a label is only taken apart here, and pandas and dateutil read the parts.
"""

from __future__ import annotations

import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from skdash.tables.numbers import is_number

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato "
    "domenica segunda terca quarta quinta sexta feira maandag dinsdag woensdag donderdag vrijdag "
    "zaterdag zondag"
)
_MONTH_OF = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLERS = {name[:length] for name in _WEEKDAYS.split() for length in range(2, len(name) + 1)}
_FILLERS |= {"st", "nd", "rd", "th", "er", "o", "of", "de", "del", "the", "at", "m", "fy"}
_FILLERS |= set("年月日号년월일")

_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<![\d:]))(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?|(?<=\dt)\d{4}(?:\d\d)?)"
    r"\s*([ap]\.?m\b\.?)?\s*(?:utc|gmt|[a-z]{1,3}t\b)?\s*(z\b|[+-]\d\d(?::?\d\d)?\b)?"
)
_EASTERN_WEEKDAY = re.compile(r"\(\w\)|(?:星期|周|週)\w|\w(?:曜日?|요일)")
_WORD = re.compile(r"[0-9]+|[^\W\d_]+")
_PART_OF_YEAR = re.compile(
    r"(?:fy ?)?(?P<year>\d{4}|\d\d)\W*(?P<kind>[qthw])(?P<part>\d\d?)"
    r"|(?P<kind2>[qthw])(?P<part2>\d\d?)\W+(?:fy ?)?(?P<year2>\d{4}|\d\d)"
    r"|(?P<part3>\d)(?P<kind3>[qth])\W*(?P<year3>\d{4}|\d\d)"
)
_DATE_LIKE = re.compile(
    r"(?<!\d)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?\D{1,15}(19|20)\d\d|(19|20)\d\d\D{1,12}\d\d?"
    r"|(19|20)\d\d[-/_ d][0-3]\d\d)(?!\d)"
)


class Spelled(NamedTuple):
    """A label's fields.

    `numbers` are the digits as written, less a `month` that is known from its name or its quarter.
    `unit` is the period that the label names, as a pandas frequency.
    """

    numbers: tuple[str, ...]
    month: int | None = None
    unit: str = "D"
    year_first: bool = False
    clock: timedelta = timedelta(0)
    offset: timedelta | None = None


@lru_cache(maxsize=2**14)
def spelled(text: str) -> Spelled | None:
    """The fields of a date, or None if this is none."""
    text = _plain(text)
    if found := _PART_OF_YEAR.fullmatch(text):
        parts = {name.rstrip("23"): value for name, value in found.groupdict().items() if value}
        return _part_of_year(parts["year"], parts["kind"], int(parts["part"]))
    if not (found := _CLOCK.search(text)):
        return _day(text)
    day, clock = _day(f"{text[: found.start()]} {text[found.end() :]}"), _clock(*found.groups(""))
    if day is None or clock is None:
        return None
    return day._replace(clock=clock[0], offset=clock[1])


def looks_like_date(text: str) -> bool:
    """Whether a reader would take this for a date, valid or not. Bare digits do not count."""
    if (
        len(text) > 60
        or is_numeral(text)
        or is_number(text)
        or any(mark in text for mark in ";|\t")
    ):
        return False
    if spelled(text) is not None:
        return True
    return bool(_DATE_LIKE.search(text)) and len(re.findall(r"[^\W\d_]{2,}", text)) <= 2


def is_clock(text: str) -> bool:
    """Whether this is a time of day with no date."""
    return re.fullmatch(r"\s*\d\d?:\d\d[\d:.+-]*[ A-Za-z.]*", text) is not None


def is_numeral(text: str) -> bool:
    """Whether this is one number, as 20210104 and 44200.5 are."""
    return re.fullmatch(r"\s*[+-]?[0-9]+(?:[.,][0-9]*)?\s*", text) is not None


def _plain(text: str) -> str:
    """In lower case, without accents, with ordinary digits and spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
        text = _EASTERN_WEEKDAY.sub(" ", unicodedata.normalize("NFC", text))
    return text.casefold().strip()


def _day(text: str) -> Spelled | None:
    tokens = _WORD.findall(text)
    numbers = [token for token in tokens if token[0] in "0123456789"]
    words = [token for token in tokens if token[0] not in "0123456789"]
    if any(word not in _MONTH_OF and word not in _FILLERS for word in words):
        return None
    # The last one, since "mar" also shortens a Tuesday.
    month = next((_MONTH_OF[word] for word in reversed(words) if word in _MONTH_OF), None)
    if len(numbers) == 1 and len(digits := numbers[0]) == 8:
        numbers = [digits[:4], digits[4:6], digits[6:]]
    fields = len(numbers) + (month is not None)
    if any(len(digits) not in (1, 2, 4) for digits in numbers) or not numbers or fields > 3:
        return None
    if fields == 1 and not (words and len(numbers[0]) == 4):
        return None
    year_first = len(numbers[0]) == 4 or "年" in words or "년" in words
    return Spelled(tuple(numbers), month, "YMD"[fields - 1], year_first)


def _part_of_year(year: str, kind: str, part: int) -> Spelled | None:
    if kind != "w":
        return Spelled((year,), part * (6 if kind == "h" else 3), "Q", year_first=True)
    try:
        sunday = date.fromisocalendar(int(year), part, 7)
    except ValueError:
        return None
    return Spelled(tuple(sunday.isoformat().split("-")), None, "W", year_first=True)


@lru_cache(maxsize=2048)
def _clock(time: str, half: str, zone: str) -> tuple[timedelta, timedelta | None] | None:
    """The time since midnight, and the offset from UTC if one is given."""
    try:
        moment = parser.parse(f"20000101T{time} {half.replace('.', '')} {zone.upper()}")
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=None) - datetime(2000, 1, 1), moment.utcoffset()
