"""`ModeSet`: the modes of a model or of a result."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, mode_name, printable
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.species import Species
from vrr_tn.tensor.rows import lookup

#: An l, a k, or a name such as "light:2".
Mode = int | str
#: From so many modes on, a message names only the first few and the last.
_MANY_MODES = 12


@dataclass(frozen=True, eq=False)
class ModeSet:
    """The labels of some modes, their species and dimensions, and which of them mix.

    A mode is a multiplet. With species it is named f"{species}:{irrep}", and the labels list every
    species of the first irrep, then of the second, and so on.
    """

    labels: Sequence[Mode]
    #: The species that act on others. The rest are tracers. A colon alone makes no species.
    populations: Sequence[str] = ()
    #: None for the modes of a result, which keeps no symmetry and so has no pairs or dimensions.
    symmetry: Symmetry | None = None

    @classmethod
    def of(cls, symmetry: Symmetry, count: int | None = None) -> "ModeSet":
        """The first `count` modes of a symmetry, or all of them."""
        populations = symmetry.names[: symmetry.mixing] if isinstance(symmetry, Species) else ()
        return cls(symmetry.labels[:count], populations, symmetry)

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def dimensions(self) -> Floats:
        """The number of members of each mode."""
        assert self.symmetry is not None
        return np.array([self.symmetry.dimension(a) for a in range(len(self))], float)

    @cached_property
    def pairs(self) -> Ints:
        """The modes at the two ends of each block of a propagator; one column if none mix."""
        assert self.symmetry is not None
        pairs = self.symmetry.mixed_pairs(len(self))
        return np.arange(len(self))[:, None] if pairs is None else pairs

    @property
    def own_pairs(self) -> np.ndarray:
        """Which of the `pairs` join a mode to itself."""
        return self.pairs[:, 0] == self.pairs[:, -1]

    @cached_property
    def transposed(self) -> Ints:
        """For each pair (a, b), the position of (b, a)."""
        return lookup(self.pairs[:, ::-1], self.pairs)

    @cached_property
    def groups(self) -> Ints:
        """For each mode, the first of those that the propagator mixes it with."""
        first = np.arange(len(self))
        np.minimum.at(first, self.pairs[:, 0], self.pairs[:, -1])
        return first

    @cached_property
    def group_rows(self) -> list[Ints]:
        """For each size of group, its rows among the `pairs`, as [group, a, b]."""
        a, b = self.pairs[:, 0], self.pairs[:, -1]
        order = np.lexsort([b, a, self.groups[a]])
        sizes = np.bincount(a)[a[order]]
        return [order[sizes == n].reshape(-1, n, n) for n in sorted(set(sizes.tolist()))]

    @cached_property
    def species(self) -> list[str]:
        """The populations and then the tracers. It is empty if the modes have no species."""
        return self._distinct(0)

    @cached_property
    def irreps(self) -> list[str]:
        """The labels that every species has, such as the values of l."""
        return self._distinct(1)

    @property
    def tracers(self) -> list[str]:
        return [name for name in self.species if name not in self.populations]

    def _distinct(self, part: int) -> list[str]:
        parts = (split_mode(mode)[part] for mode in self.labels)
        return list(dict.fromkeys(parts)) if self.populations else []

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(mode): place for place, mode in enumerate(self.labels)}

    def position(self, mode: Mode) -> int:
        """The place of a mode among the labels."""
        if (name := mode_name(mode, self._positions)) not in self._positions:
            raise InputError(self.not_found(mode))
        return self._positions[name]

    def select(self, asked: Sequence[Mode] | Mode) -> list[list[Mode]]:
        """The modes that each word in `asked` means. A text may list several words, with commas.

        With species, a word is a mode, or else a species, or else an irrep. "2:" is always a
        species, and ":2" an irrep.
        """
        meanings: dict[str, list[Mode]] = {}
        for mode in self.labels if self.species else ():
            name, irrep = split_mode(mode)
            meanings.setdefault(f":{irrep}", []).append(mode)
            meanings.setdefault(f"{name}:", []).append(mode)
        meanings |= {irrep: meanings[f":{irrep}"] for irrep in self.irreps}
        meanings |= {name: meanings[f"{name}:"] for name in self.species}
        meanings |= {str(mode): [mode] for mode in self.labels}
        found = []
        texts = asked if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
        for text in texts:
            pieces = str(text).split(",")
            while pieces:  # the longest run of pieces that is a name, since names may hold commas
                words = [",".join(pieces[:n]).strip() for n in range(1, len(pieces) + 1)]
                count = max((n for n, word in enumerate(words, 1) if word in meanings), default=1)
                word = words[count - 1] if isinstance(text, str) else text
                if (name := mode_name(word, meanings)) not in meanings:
                    raise InputError(self.not_found(word) + self._hint())
                found.append(meanings[name])
                del pieces[:count]
        return found

    def not_found(self, mode: object) -> str:
        """The message for a mode that is not among these."""
        names = list(self._positions)
        listed = names if len(names) < _MANY_MODES else [*names[:3], "…", names[-1]]
        close = difflib.get_close_matches(mode, names, n=1) if isinstance(mode, str) else []
        close = [name for name in names if split_mode(name)[0] == mode] or close  # a species
        nearest = f" Did you mean '{printable(close[0])}'?" if close else ""
        some = printable(", ".join(listed))
        return f"This result has no mode {mode!r}. Choose from: {some}.{nearest}"

    def _hint(self) -> str:
        if not self.species:
            return ""
        return printable(
            f" A species alone, as '{self.species[-1]}', or a label alone, as {self.irreps[-1]}, "
            "gives all its modes."
        )


def split_mode(mode: Mode) -> tuple[str, str]:
    """The species and the irrep in a mode's name. A species' name may hold colons of its own."""
    name, _, irrep = str(mode).rpartition(":")
    return name, irrep
