"""Reading two- and three-line element sets."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..common.errors import InputError
from ..common.files.text import read_text

_LINE_LENGTH = 69
# The columns that SGP4 reads as numbers. Its fast parser would take anything else in them for zero.
_FORMS = {
    "1": re.compile(
        r"1 [\dA-Z ]\d{4}.{11}\d\d[ \d]{3}\.\d{8} [-+ 0]\.\d{8} [-+ ][ \d]{5}[-+ ]\d [-+ ][ \d]{5}[-+ ]\d .{7}"
    ),
    "2": re.compile(r"2 [\dA-Z ]\d{4}( [ \d]{3}\.\d{4}){2} [ \d]{7}( [ \d]{3}\.\d{4}){2} [ \d]{2}\.\d{8}.{6}"),
}


@dataclass(frozen=True)
class Elements:
    name: str
    first: str
    second: str
    line: int  # Of the first element line, counting from 1.

    @property
    def number(self) -> str:
        return self.first[2:7].strip().lstrip("0")

    @property
    def label(self) -> str:
        return f"{self.name} ({self.number})" if self.name else self.number


def _check_line(path: Path, number: int, line: str) -> None:
    if len(line) != _LINE_LENGTH:
        raise InputError(
            f"{path}, line {number}: an element line has {_LINE_LENGTH} characters, and this has {len(line)}"
        )
    total = sum(int(character) if character in "0123456789" else character == "-" for character in line[:-1]) % 10
    if str(total) != line[-1]:
        raise InputError(f"{path}, line {number}: bad checksum: the line ends in {line[-1]!r} but adds up to {total}")
    if not (line.isascii() and _FORMS[line[0]].fullmatch(line[:2] + line[2:7].replace(" ", "0") + line[7:])):
        raise InputError(f"{path}, line {number}: the fields are not in the columns of a TLE")


def _element_sets(path: Path) -> list[Elements]:
    lines = [
        (number, text.strip().strip('"')) for number, text in enumerate(read_text(path).split("\n"), 1) if text.strip()
    ]
    sets, name = [], ""
    remaining = iter(lines)
    for number, text in remaining:
        if re.match(r"1\s+\w{1,5}[A-Z ]\s.{30}", text):
            second = next(remaining, (0, ""))[1]
            if not second.startswith("2"):
                raise InputError(f"{path}, line {number}: element line 1 is not followed by line 2")
            sets.append(Elements(name, text, second, number))
            name = ""
        elif re.match(r"2\s+\w{1,5}\s.{30}", text):
            raise InputError(f"{path}, line {number}: element line 2 has no line 1 before it")
        elif not text.startswith("#"):
            name = text.removeprefix("0 ").strip()
    if not sets:
        raise InputError(f"{path} holds no two-line elements")
    return sets


def read_elements(path: Path, satellite: str | int | None) -> list[Elements]:
    """Every set in the file for the one satellite that is meant; there may be several epochs."""
    sets = every = _element_sets(path)
    if satellite is not None:
        wanted = str(satellite).strip().casefold()
        exact = [
            found for found in every if wanted == found.name.casefold() or wanted.lstrip("0") == found.number.casefold()
        ]
        sets = exact or [found for found in every if wanted in found.name.casefold()]
    if len({found.number for found in sets}) != 1:
        labels = list(dict.fromkeys(found.label for found in sets or every))
        problem = "several satellites" if sets else f"no satellite {satellite!r}"
        raise InputError(
            f"{path} has {problem}; set orbit.satellite to one of: {', '.join(labels[:8])}" + ", …" * (len(labels) > 8)
        )
    for found in sets:
        _check_line(path, found.line, found.first)
        _check_line(path, found.line + 1, found.second)
        if found.first[2:7] != found.second[2:7]:
            raise InputError(f"{path}, line {found.line}: the two element lines are of different satellites")
    return sets
