"""Answers that are dicts to a program, and text to a reader."""

import html
from typing import Any

from vrr_tn.keywords import either


class Report(dict[str, Any]):
    """What a command prints with --json. A subclass's `__str__` is what it prints without."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """Plain text would wrap, and break up the tables."""
        return f'<pre style="white-space: pre; overflow-x: auto">{html.escape(str(self))}</pre>'


def where_all_are() -> str:
    """The end of a sentence below a table that leaves rows out."""
    return either(command="--json gives all", python="the report's entries hold all")
