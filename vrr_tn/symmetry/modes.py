"""`ModeSet`: the modes of a model or of a result."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError, mode_name, printable
from vrr_tn.symmetry.base import Symmetry
from vrr_tn.symmetry.shifts import PeriodicFields
from vrr_tn.symmetry.species import Species
from vrr_tn.tensor.rows import lookup

#: An l, a k, or a name such as "light:2".
Mode = int | str
#: From so many modes on, a message names only the first few and the last.
_MANY_MODES = 12
#: A wavevector as users type it, without its spaces.
_WAVEVECTOR = re.compile(r"[-+]?[0-9]{1,9}(,[-+]?[0-9]{1,9})*")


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
    #: For the fields of an equation file: the length of their ring, or 0 on a box. Their irreps
    #: are wavevectors, one of each pair ±k.
    sites: int | None = None

    @classmethod
    def of(cls, symmetry: Symmetry, count: int | None = None) -> "ModeSet":
        """The first `count` modes of a symmetry, or all of them."""
        populations = symmetry.names[: symmetry.mixing] if isinstance(symmetry, Species) else ()
        sites = symmetry.base.sites if isinstance(symmetry, PeriodicFields) else None
        return cls(symmetry.labels[:count], populations, symmetry, sites)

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

    @property
    def are_fields(self) -> bool:
        """Whether they are the Fourier modes of an equation file."""
        return self.sites is not None

    @cached_property
    def signs_held(self) -> Ints:
        """How many wavevectors each mode of a field stands for: 2, or 1 where k = -k."""
        vectors = np.array([wavevector_of(mode) for mode in self.labels])
        return np.where((2 * vectors % self.sites if self.sites else vectors).any(axis=1), 2, 1)

    def position(self, mode: Mode) -> int:
        """The place of a mode among the labels. Opposite wavevectors share one."""
        return self.locate(mode)[0]

    def locate(self, mode: Mode) -> tuple[int, bool]:
        """The place of a mode, and whether it is the conjugate of the one that is held there."""
        name, opposite = self._as_held(mode)
        if (name := mode_name(name, self._positions)) not in self._positions:
            raise InputError(self.not_found(mode))
        return self._positions[name], opposite

    def _as_held(self, word: Mode) -> tuple[Mode, bool]:
        """A word as the labels spell it, and whether that has reversed its wavevector."""
        if not self.are_fields:
            return word, False
        word = "".join(str(word).split())
        if not (vector := wavevector_of(word)):
            return word, False
        if self.sites:  # count from -sites/2, which is left out, to sites/2
            vector = [self.sites // 2 - (self.sites // 2 - n) % self.sites for n in vector]
        opposite = vector < [0] * len(vector)
        label = ",".join(str(-n if opposite else n) for n in vector)
        return word[: word.rfind(":") + 1] + label, opposite

    def of_field(self, field: object) -> list[Mode]:
        """The modes of a field, from k = 0 on."""
        if not isinstance(field, str) or field not in self.species:
            raise InputError(self._no_field(field))
        return [mode for mode in self.labels if split_mode(mode)[0] == field]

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
                known = (n for n, one in enumerate(words, 1) if self._as_held(one)[0] in meanings)
                count = max(known, default=self._pieces_meant(words))
                word = words[count - 1] if isinstance(text, str) else text
                if (name := mode_name(self._as_held(word)[0], meanings)) not in meanings:
                    raise InputError(self.not_found(word) + self._hint())
                found.append(meanings[name])
                del pieces[:count]
        return found

    def _pieces_meant(self, words: list[str]) -> int:
        """How many pieces of a list belong to an unknown mode: its wavevector's, or one."""
        if not self.are_fields:
            return 1
        axes = len(wavevector_of(self.labels[0]))
        return max(1, sum(len(wavevector_of(word)) == n for n, word in enumerate(words[:axes], 1)))

    def not_found(self, mode: object) -> str:
        """The message for a mode that is not among these."""
        if self.are_fields:
            return self._not_a_wave(str(mode))
        names = list(self._positions)
        listed = names if len(names) < _MANY_MODES else [*names[:3], "…", names[-1]]
        close = difflib.get_close_matches(mode, names, n=1) if isinstance(mode, str) else []
        close = [name for name in names if split_mode(name)[0] == mode] or close  # a species
        nearest = f" Did you mean '{printable(close[0])}'?" if close else ""
        some = printable(", ".join(listed))
        return f"This result has no mode {mode!r}. Choose from: {some}.{nearest}"

    def _not_a_wave(self, mode: str) -> str:
        name, vector = split_mode(mode)[0].strip(), wavevector_of(mode)
        if (field := name or mode.strip()).isidentifier() and field not in self.species:
            return self._no_field(field)
        example, last = printable(self.labels[-1]), wavevector_of(self.labels[-1])
        if not name or not vector:
            why = f"Give a field and a wavevector of whole numbers, as in '{example}'."
        elif len(vector) != len(last):
            why = f"Its wavevectors have {len(last)} component{'s' * (len(last) > 1)}, as in "
            why += f"'{example}'."
        else:
            longest = max(math.hypot(*wavevector_of(held)) for held in self.labels)
            why = f"It is beyond the cut: no wavevector is longer than {longest:.4g}."
        return f"This result has no mode {mode!r}. {why}"

    def _no_field(self, field: object) -> str:
        names = printable(", ".join(self.species))
        return (
            f"This result has no field {field!r}. Choose from: {names}. "
            "A field whose equation has no dt is eliminated, so compute it from these."
        )

    def _hint(self) -> str:
        if not self.species or self.are_fields:
            return ""
        return printable(
            f" A species alone, as '{self.species[-1]}', or a label alone, as {self.irreps[-1]}, "
            "gives all its modes."
        )


def split_mode(mode: Mode) -> tuple[str, str]:
    """The species and the irrep in a mode's name. A species' name may hold colons of its own."""
    name, _, irrep = str(mode).rpartition(":")
    return name, irrep


def wavevector_of(mode: Mode) -> list[int]:
    """The whole numbers that end a name such as "w:2,-1". It is empty for any other name."""
    label = "".join(split_mode(mode)[1].split()).replace("−", "-")
    return list(map(int, label.split(","))) if _WAVEVECTOR.fullmatch(label) else []
