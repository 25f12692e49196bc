"""The forms of a passphrase: its NFC by each version of Unicode from 14.0 to 17.0.

Python's unicodedata knows one version, 14.0 or later. The tables here overrule it for every
character on which those four versions differ.
"""

import itertools
import unicodedata

VERSIONS = 17, 16, 15, 14


def _span(first: int, last: int) -> range:
    return range(first, last + 1)


# For each mark, the version that added it and its combining class from then on.
MARKS = {chr(point): (version, combining) for version, combining, points in (
    (15, 9, [0x11F41, 0x11F42]),
    (15, 220, [*_span(0x10EFD, 0x10EFF), 0x1E4EE]),
    (15, 230, [0x1E08F, 0x1E4EF]),
    (15, 232, [0x1E4EC, 0x1E4ED]),
    (16, 9, [*_span(0x113CE, 0x113D0), 0x1612F]),
    (16, 220, [0x1E5EF]),
    (16, 230, [0x0897, *_span(0x10D69, 0x10D6D), 0x1E5EE]),
    (17, 220, [0x1ADD, 0x1AE6, 0x10EFA, 0x10EFB]),
    (17, 230, [*_span(0x1ACF, 0x1ADC), *_span(0x1AE0, 0x1AE5), *_span(0x1AE7, 0x1AEA),
               0x1E6E3, 0x1E6E6, 0x1E6EE, 0x1E6EF, 0x1E6F5]),
    (17, 234, [0x1AEB]),
) for point in points}

COMPOSITES_SINCE = 16
PAIRS = {chr(composite): chr(first) + chr(second) for composite, first, second in (
    (0x105C9, 0x105D2, 0x0307), (0x105E4, 0x105DA, 0x0307), (0x11383, 0x11382, 0x113C9),
    (0x11385, 0x11384, 0x113BB), (0x1138E, 0x1138B, 0x113C2), (0x11391, 0x11390, 0x113C9),
    (0x113C5, 0x113C2, 0x113C2), (0x113C7, 0x113C2, 0x113B8), (0x113C8, 0x113C2, 0x113C9),
    (0x16121, 0x1611E, 0x1611E), (0x16122, 0x1611E, 0x16129), (0x16123, 0x1611E, 0x1611F),
    (0x16124, 0x16129, 0x1611F), (0x16125, 0x1611E, 0x16120), (0x16126, 0x16121, 0x1611F),
    (0x16127, 0x16122, 0x1611F), (0x16128, 0x16121, 0x16120), (0x16D68, 0x16D67, 0x16D67),
    (0x16D69, 0x16D63, 0x16D67), (0x16D6A, 0x16D69, 0x16D67),
)}
COMPOSITES = {pair: composite for composite, pair in PAIRS.items()}


def _is_lv_syllable(character: str) -> bool:
    return ord(character) in range(0xAC00, 0xD7A4, 28)


class Form:
    """NFC by one version. With `hangul_fault`, U+11A7 vanishes into an LV syllable."""

    def __init__(self, version: int, hangul_fault: bool) -> None:
        self._version, self._hangul_fault = version, hangul_fault

    def _combining(self, character: str) -> int:
        if character not in MARKS:
            return unicodedata.combining(character)
        since, combining = MARKS[character]
        return combining if self._version >= since else 0

    def _decompose(self, character: str) -> str:
        if character not in PAIRS:
            return unicodedata.normalize("NFD", character)
        if self._version < COMPOSITES_SINCE:
            return character
        return "".join(map(self._decompose, PAIRS[character]))

    def _composite(self, first: str, second: str) -> str | None:
        if self._hangul_fault and second == "\u11a7" and _is_lv_syllable(first):
            return first
        if self._version >= COMPOSITES_SINCE and first + second in COMPOSITES:
            return COMPOSITES[first + second]
        composed = unicodedata.normalize("NFC", first + second)
        return composed if len(composed) == 1 and composed not in PAIRS else None

    def _nfd(self, text: str) -> list[str]:
        decomposed = "".join(map(self._decompose, text))
        runs = itertools.groupby(decomposed, lambda character: self._combining(character) > 0)
        return [character for _, run in runs for character in sorted(run, key=self._combining)]

    def of(self, text: str) -> str:
        out: list[str] = []
        starter = None  # The index in `out` of the last character of class 0.
        for character in self._nfd(text):
            combining = self._combining(character)
            if starter is not None:
                blocked = starter < len(out) - 1 and self._combining(out[-1]) >= combining
                if not blocked and (composite := self._composite(out[starter], character)):
                    out[starter] = composite
                    continue
            if combining == 0:
                starter = len(out)
            out.append(character)
        return "".join(out)


def forms(text: str) -> list[str]:
    """The distinct forms, starting with the one that a new passphrase takes."""
    return list(dict.fromkeys(
        Form(version, fault).of(text) for version in VERSIONS for fault in (False, True)
    ))
