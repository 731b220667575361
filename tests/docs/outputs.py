"""Decide whether a page shows what a command really printed. `test_pages.py` has the rules."""

import re
from decimal import Decimal
from functools import cache

ANY = "…"
#: Smaller numbers are round-off, which differs from one processor to the next.
ROUND_OFF = 1e-9

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_MEASURED = re.compile(
    r"(?<![\w.])\d[\d,.]*(?:e[-+]?\d+)? ?(?:[µm]?s|min|h|hours|days|years|[kMGT]B|GFlop/s)\b"
)
_WORD = re.compile(rf"(?<![\w.]){_NUMBER}(?!\w)|\w+|\S")


def shows(shown: str, out: str, err: str = "", tolerance: float = 0.0) -> bool:
    """Whether `shown` is all of `out`, with any of the lines of `err` among it."""
    wanted, results, messages = map(_lines, (shown, out, err))

    @cache
    def rest(w: int, r: int, m: int) -> bool:
        if w == len(wanted):
            return r == len(results)
        if wanted[w] == (ANY,):
            return any(rest(w + 1, later, m) for later in range(r, len(results) + 1))
        if r < len(results) and _same(wanted[w], results[r], tolerance) and rest(w + 1, r + 1, m):
            return True
        said = (n for n in range(m, len(messages)) if _same(wanted[w], messages[n], tolerance))
        first = next(said, None)
        return first is not None and rest(w + 1, r, first + 1)

    return rest(0, 0, 0)


def _lines(text: str) -> list[tuple[str, ...]]:
    lines = _MEASURED.sub("measured", text).splitlines()
    return [tuple(_WORD.findall(line)) for line in lines if line.strip()]


def _same(wanted: tuple[str, ...], real: tuple[str, ...], tolerance: float) -> bool:
    @cache
    def rest(w: int, r: int) -> bool:
        if w == len(wanted):
            return r == len(real)
        if wanted[w] == ANY:
            return any(rest(w + 1, later) for later in range(r, len(real) + 1))
        return r < len(real) and _agrees(wanted, w, real[r], tolerance) and rest(w + 1, r + 1)

    return rest(0, 0)


def _agrees(line: tuple[str, ...], n: int, real: str, tolerance: float) -> bool:
    word, before, after = line[n], line[n - 1 : n], line[n + 1 : n + 3]
    if not (re.fullmatch(_NUMBER, word) and re.fullmatch(_NUMBER, real)):
        return word == real
    shown, found = float(word), float(real)
    if before == ("±",) and shown / 2 <= found <= 2 * shown:
        return True
    allowed = [tolerance, ROUND_OFF]
    if not word.lstrip("+-").isdigit():
        allowed.append(2.5 * 10.0 ** int(Decimal(word).as_tuple().exponent))
    if len(after) == 2 and after[0] == "±" and re.fullmatch(_NUMBER, after[1]):
        allowed.append(float(after[1]))
    return abs(shown - found) <= max(allowed)
