"""Write diagrams as entries of a diagram file."""

import json
import sys
from decimal import Context
from fractions import Fraction

from vrr_tn.diagram.graph import Diagram

#: Numbers in a file are read through a float, which keeps this many digits.
_DIGITS = 15


def entry_text(diagram: Diagram) -> str:
    vertices = "".join(
        f'  {{ kind = "{"dressed" if v.dressed else "bare"}", legs = {_quoted(v.legs)} }},\n'
        for v in diagram.vertices
    )
    name = f"name = {_quoted(diagram.name)}\n" if diagram.name else ""
    return (
        f"[[diagram]]\n{name}"
        f'coefficient = "{number_text(diagram.coefficient)}"\n'
        f"external = {_quoted(diagram.external)}\nvertices = [\n{vertices}]\n"
    )


def number_text(number: Fraction) -> str:
    """A fraction or a decimal if a file can hold that exactly, and else a rounded decimal."""
    if max(abs(number.numerator), number.denominator) < 10**_DIGITS:
        return str(number)
    if abs(number) <= sys.float_info.max and Fraction(text := repr(float(number))) == number:
        return text
    return f"{Context(_DIGITS).divide(number.numerator, number.denominator).normalize():g}"


def _quoted(value: str | tuple[str, ...]) -> str:
    """JSON's escapes are TOML's, but for the pairs that stand for rare letters."""
    return json.dumps(value, ensure_ascii=False)
