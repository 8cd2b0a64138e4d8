"""The ways in which dates are spelt, and how to bring the odd ones to a spelling that pandas knows."""

import re

import pandas as pd

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|"
    "(?:nov|dec)(?:ember)?"
)
PERIODS = {
    r"(?P<year>\d{4})[-/:]?\s?m(?P<month>\d\d?)": "months",
    r"(?P<year>\d{4})[-/:](?P<month>\d\d?)": "months",
    r"(?P<year>\d{4})[-/: ]?q(?P<quarter>[1-4])": "quarters",
    r"q(?P<quarter>[1-4])[-/ ](?P<year>\d{4})": "quarters",
    r"(?P<year>\d{4})[- ]?[hs](?P<half>[12])": "half-years",
    r"(?P<year>\d{4})[- ]?w(?P<week>\d\d?)": "weeks",
}
_PERIOD = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", pattern) for pattern in PERIODS), re.IGNORECASE)
_DATE = re.compile(
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}([-/.])\s?\d{1,2}\1\s?\d{2,4}|\d\d?[-/]\d{4}$|\d{8}[T ]\d|\d{4}年\d"
    rf"|([a-z]+,? )?(\d{{1,2}}\.?[- /]?({MONTH_NAME})\.?[-,/ ]*\d|({MONTH_NAME})\.?[- /]\d)"
    rf"|\d{{4}}[- /]({MONTH_NAME})\b|(?-i:(?=[A-Z]{{3}}))({MONTH_NAME})\d{{4}}$",
    re.IGNORECASE,
)
CLOCK = re.compile(r"\d{1,3}:\d\d(:\d\d)?([.,]\d+)?(\s?[ap]m)?$", re.IGNORECASE)
DURATION = re.compile(r"\d+ days?,? \d\d?:\d\d:\d\d")
_ORDINAL = r"(?<=\d)(?:st|nd|rd|th)\b"
_RESPELLINGS = {
    r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$": r"\1",  # a week, as pandas writes it
    r"^(.{8,}\d) (?:-|\u2013|to) \d.{7,}$": r"\1",  # from one moment to another
    r"^(\d{4})年(\d+)月$": r"\1-\2-01",
    r"^(\d{4})年(\d+)月(\d+)日": r"\1-\2-\3",
    r"^([A-Z]{3})(\d{4})$": r"01-\1-\2",  # JAN2001 and 01JAN2001:12:30:00, as SAS writes them
    r"(?<=[A-Z]{3}\d{4}):": " ",
    _ORDINAL: "",
    r"(:\d\d(?:\.\d+)?(?: [AP]M)?) [A-Z]{3,4}$": r"\1",  # Several zones share a name such as CST.
}
_OTHER_LANGUAGES = (
    "januar jänner janvier janv enero ene gennaio gen janeiro januari",
    "februar février févr fév febrero febbraio fevereiro fev februari",
    "märz mär mrz mars marzo março maart mrt",
    "avril avr abril abr aprile",
    "mai mayo maggio mag maio mei",
    "juni juin junio giugno giu junho",
    "juli juillet juil julio luglio lug julho",
    "août agosto ago augustus",
    "septembre septiembre settembre setembro set",
    "oktober okt octobre octubre ottobre ott outubro out",
    "novembre noviembre novembro",
    "dezember dez décembre déc diciembre dic dicembre dezembro",
)
"""The months in German, French, Spanish, Italian, Portuguese and Dutch."""
_ENGLISH = {word: month for month, words in zip(MONTHS, _OTHER_LANGUAGES, strict=True) for word in words.split()}
_FOREIGN_MONTH = re.compile(rf"(?:\bde )?\b({'|'.join(_ENGLISH)})\b\.?(?: de\b)?", re.IGNORECASE)


def is_moment(text: str) -> bool:
    """Whether text is written like a date, a period or a time of day."""
    if _DATE.match(text) or CLOCK.match(text) or _PERIOD.fullmatch(text) or DURATION.match(text):
        return True
    has_year = re.search(r"\b\d{4}\b", text)  # "Set 1" is no date.
    return bool(has_year and _DATE.match(in_english(re.sub(_ORDINAL, "", text))))


def in_english(text: str) -> str:
    return _FOREIGN_MONTH.sub(lambda found: _ENGLISH.get(found[1].lower(), found[0]), text)


def respell(text: pd.Series) -> pd.Series:
    if re.search(r"[^\W\d_]{3}", text.iloc[0]):
        text = text.map(in_english)
    text = text.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    for pattern, spelling in _RESPELLINGS.items():
        if re.search(pattern, text.iloc[0]):
            text = text.str.replace(pattern, spelling, regex=True)
    return text
