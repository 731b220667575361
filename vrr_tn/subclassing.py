"""Users' subclasses: which methods they replace, and the names that they may use for them."""

from typing import Any, ClassVar


def keeps(instance: object, shipped: type, *methods: str) -> bool:
    """Whether neither a subclass nor the instance itself replaces these methods of `shipped`."""
    if not isinstance(instance, shipped):
        return False
    found = {name: getattr(instance, name) for name in methods}
    return all(
        getattr(method, "__func__", None) is getattr(shipped, name) and method.__self__ is instance
        for name, method in found.items()
    )


class FormerNames:
    """Lets a subclass call or replace a member by the name that an earlier release gave it.

    Each class holds its own definition under both names, so `super()` works with either.
    """

    #: Today's name for each former one.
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
    """Data that only happens to bear a method's former name replaces nothing."""
    return callable(value) or isinstance(value, classmethod) or not callable(member)
