"""Name an option as the caller typed it: `--lmax 7` to a command, `lmax=7` to a Python call."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

#: A flag that may be repeated is named for one value, and its keyword for the list.
_FLAGS = {"triangles": "triangle", "modes": "mode", "labels": "label", "times": "time"}
#: The commands whose Python call has another name.
_CALLS = {"diagram check": "check_closure", "diagram draw": "draw", "moments": "exact_moments"}
#: The digits of a number in a message: enough to repeat a run, too few to show round-off.
_DIGITS = 12

# Not a context variable: a run's threads must word their messages as the run does.
_commands_running = 0


@contextmanager
def as_command() -> Iterator[None]:
    """Make messages name command-line flags, in place of Python keywords."""
    global _commands_running
    _commands_running += 1
    try:
        yield
    finally:
        _commands_running -= 1


def either(*, command: str, python: str) -> str:
    """Choose the wording for a command or for Python, if more than an option's name differs."""
    return command if _commands_running else python


def option(keyword: str, value: object = None) -> str:
    """Format an option for a message, with its value if given. True stands for a bare flag."""
    flag = f"--{_FLAGS.get(keyword, keyword)}"
    if value is None:
        return either(command=flag, python=f"`{keyword}`")
    typed = f"{value:.{_DIGITS}g}" if isinstance(value, float) else str(value)
    return either(
        command=flag if value is True else f"{flag} {typed}",
        python=f"{keyword}='{typed}'" if isinstance(value, str) else f"{keyword}={typed}",
    )


def times_option(spacing: str | None = None) -> str:
    """The option for the spacing of a run's times. `option` would name that of a plot."""
    if spacing is None:
        return either(command="--times", python="`times`")
    return either(command=f"--times {spacing}", python=f"times='{spacing}'")


def triangle_option(triangle: Iterable[object]) -> str:
    """Format the option that asks for this triangle."""
    legs = [str(leg) for leg in triangle]
    quoted = ", ".join(leg if leg.isdecimal() else repr(leg) for leg in legs)
    return either(command=f"--triangle {','.join(legs)}", python=f"triangles=[({quoted})]")


def resume_options(path: object) -> str:
    """Format the options that resume a run from its checkpoint."""
    return either(command=f"--resume --out {path}", python=f"resume=True, out={str(path)!r}")


def call(command: str) -> str:
    """Name a command in a message, or the Python call that does the same."""
    return either(command=f"`vrr-tn {command}`", python=f"vrr_tn.{_CALLS.get(command, command)}()")
