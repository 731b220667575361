"""Support for users' subclasses: detect overridden methods, and accept methods' former names."""

from typing import Any, ClassVar


def inherits(instance: object, shipped: type, *methods: str) -> bool:
    """Whether `instance` is a `shipped` whose class and attributes override none of `methods`."""
    if not isinstance(instance, shipped):
        return False
    found = {name: getattr(instance, name) for name in methods}
    return all(
        getattr(method, "__func__", None) is getattr(shipped, name) and method.__self__ is instance
        for name, method in found.items()
    )


class FormerNames:
    """A base class that lets a subclass call or override a member by its former name.

    Each class holds its own definition under both names, so `super()` works with either.
    """

    #: The current name for each former one.
    _renamed: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for former, name in cls._renamed.items():
            for members in map(vars, cls.__mro__):
                if name in members:
                    if former not in members and former not in vars(cls):
                        setattr(cls, former, members[name])
                    break
                if former in members and _can_replace(members[former], getattr(cls, name)):
                    setattr(cls, name, members[former])
                    break

    def __setattr__(self, former: str, value: Any) -> None:
        super().__setattr__(former, value)
        if (name := self._renamed.get(former)) and _can_replace(value, getattr(self, name)):
            super().__setattr__(name, value)


def _can_replace(value: Any, member: Any) -> bool:
    """Whether `value` can override `member`. Data with a method's former name does not."""
    return callable(value) or isinstance(value, classmethod) or not callable(member)
