"""Name an option as the caller typed it: `--lmax 7` to a command, `lmax=7` to a Python call."""

from collections.abc import Iterator
from contextlib import contextmanager

#: A flag that may be repeated is named for one value, and its keyword for the list.
_FLAGS = {"triangles": "triangle", "modes": "mode", "labels": "label", "times": "time"}
#: The commands whose Python call has another name.
_CALLS = {"diagram check": "check_closure", "diagram draw": "draw", "moments": "exact_moments"}

# Not a context variable: a run's threads must speak as the run does.
_commands_running = 0


@contextmanager
def as_command() -> Iterator[None]:
    """Within this, messages name flags."""
    global _commands_running
    _commands_running += 1
    try:
        yield
    finally:
        _commands_running -= 1


def either(*, command: str, python: str) -> str:
    """For advice that differs by more than an option's name."""
    return command if _commands_running else python


def option(keyword: str, value: object = None) -> str:
    """An option for a message, with a value if one is given. True stands for a bare flag."""
    flag = f"--{_FLAGS.get(keyword, keyword)}"
    if value is None:
        return either(command=flag, python=f"`{keyword}`")
    return either(
        command=flag if value is True else f"{flag} {value}", python=f"{keyword}={value!r}"
    )


def triangle_option(triangle: tuple[object, ...]) -> str:
    return either(
        command=f"--triangle {','.join(map(str, triangle))}", python=f"triangles=[{triangle!r}]"
    )


def call(command: str) -> str:
    """A command for a message, or the Python call that does the same."""
    return either(command=f"`vrr-tn {command}`", python=f"vrr_tn.{_CALLS.get(command, command)}()")
