"""Orders of contraction that cotengra finds best for dense tensors of various proportions."""

import math
import random
from collections.abc import Callable, Iterator, Sequence

import cotengra

from vrr_tn.tensor.columns import Column, Kind
from vrr_tn.tensor.network import Network
from vrr_tn.tensor.tree import Path

Index = Column | str

#: Tensors up to which every order is searched, and up to which every connected one is.
SMALL_NETWORK, _CONNECTED_UP_TO = 10, 17
#: For a large network: how long a label and a time act. Short times keep the tables small, since
#: a product of constants then no longer looks free.
_PROPORTIONS = ((4, 2), (4, 4))
#: Its orders are ranked for models whose labels act so long, and so many of each ranking go on.
_LABEL_LENGTHS, _SHORTLIST = (4, 10), 2
#: For that ranking: the points that a further time adds within a causal region, and the work of
#: setting up a pair of blocks, in such points.
_TIME_LENGTH, _TABLE_POINTS = 5, 1000
#: For a small network: how long a label and a time act in the first proposal, and the ranges from
#: which later ones draw. Selection rules and causality make both act shorter than they are.
_USUAL_LABEL, _USUAL_TIME, _LABEL_RANGE, _TIME_RANGE = 3, 12, (2, 6), (6, 16)
#: Greedy orders that are drawn for a network too large to search.
_GREEDY_TRIALS = 64


def for_small(network: Network, count: int) -> Iterator[Path]:
    """So many orders, each the best for other lengths of the indices."""
    rng = random.Random(0)
    yield _best_order(network, lambda: _USUAL_LABEL, lambda: _USUAL_TIME)
    for _ in range(count - 1):
        yield _best_order(
            network, lambda: rng.randint(*_LABEL_RANGE), lambda: rng.randint(*_TIME_RANGE)
        )


def for_large(forms: Sequence[Network]) -> list[tuple[int, Path]]:
    """A few orders, each with the position of its form. Counting blocks for all would be slow."""
    orders = [
        (n, _best_order(network, label.__int__, time.__int__))
        for n, network in enumerate(forms)
        for label, time in _PROPORTIONS
    ]
    orders, chosen = list(dict.fromkeys(orders)), []
    for length in _LABEL_LENGTHS:
        work = {(n, path): _dense_work(forms[n], path, length) for n, path in orders}
        chosen += sorted(work, key=work.__getitem__)[:_SHORTLIST]
    return list(dict.fromkeys(chosen))


def _indices(network: Network) -> tuple[list[tuple[Index, ...]], tuple[Index, ...]]:
    inputs: list[tuple[Index, ...]] = [(*t.keys.names, *t.times) for t in network.tensors]
    return inputs, (*network.output.names, *network.times)


def _best_order(network: Network, label: Callable[[], int], time: Callable[[], int]) -> Path:
    """`label` and `time` give the length of each index of their kind."""
    if len(network.tensors) == 2:
        return ((0, 1),)
    inputs, output = _indices(network)
    indices = sorted({index for own in inputs for index in own}, key=str)
    letter = {index: cotengra.get_symbol(n) for n, index in enumerate(indices)}
    *terms, result = ([letter[index] for index in term] for term in (*inputs, output))
    sizes = {letter[index]: time() if isinstance(index, str) else label() for index in indices}
    sizes |= {letter[pinned]: 1 for pinned in network.region.pinned}
    if len(inputs) <= _CONNECTED_UP_TO:
        outer = len(inputs) <= SMALL_NETWORK
        optimiser = cotengra.OptimalOptimizer(search_outer=outer, simplify=False)
    else:
        optimiser = cotengra.RandomGreedyOptimizer(
            max_repeats=_GREEDY_TRIALS, seed=0, simplify=False, parallel=False
        )
    return tuple((min(pair), max(pair)) for pair in optimiser.ssa_path(terms, result, sizes))


def _dense_work(network: Network, path: Path, label_length: int) -> float:
    inputs, output = _indices(network)
    left, work = {n: set(own) for n, own in enumerate(inputs)}, 0.0
    for n, (first, second) in enumerate(path, len(inputs)):
        met = left.pop(first) | left.pop(second)
        left[n] = met & set(output).union(*left.values())
        labels = [index for index in met if isinstance(index, Column)]
        pairs = math.prod(2 if label.kind == Kind.SPIN else label_length for label in labels)
        times = len(met.difference(labels, network.region.pinned))
        work += pairs * (_TABLE_POINTS + _TIME_LENGTH ** (times + 1))
    return work
