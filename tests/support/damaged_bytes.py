"""Damage result files, and load them: `python -m <this module> FOLDER SEED COUNT`.

It is a program of its own so that a load that does hang or crash fails only its test.
"""

import faulthandler
import json
import random
import re
import resource
import sys
from collections import Counter
from pathlib import Path

import h5py
import numpy as np

from tests.support.paths import DATA
from vrr_tn import InputError, Result, load
from vrr_tn.results.files import CHECKSUMS, save

SAMPLES = sorted((DATA).glob("format*/*.h5"))
#: Seconds after which a load, which takes a hundredth of one, counts as hung.
HUNG = 20


def weak_spots(path):
    """Where HDF5 has no checksum: the heads of stored strings, and datasets without a filter."""
    data, spots = path.read_bytes(), []
    for heap in re.finditer(b"GCOL", data):
        spots.append(heap.start())
        position, end = heap.start() + 16, heap.start() + number(data, heap.start() + 8)
        while position + 16 <= end:
            spots.append(position)
            size = number(data, position + 8)
            position += 16 + size + -size % 8
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        stored = [file[name].id for name in names if isinstance(file[name], h5py.Dataset)]
        spots += [start for dataset in stored if (start := dataset.get_offset())]
    return spots


def number(data, position):
    return int.from_bytes(data[position : position + 8], "little")


def damaged(whole, spots, rng):
    data = bytearray(whole)
    at = rng.choice([rng.randrange(len(data)), rng.choice(spots) + rng.randrange(20)]) % len(data)
    size = min(rng.choice([1, 1, 2, 8, 64, 512, 4096]), len(data) - at)
    way = rng.choice(["flip"] * 4 + ["zeros", "ones", "noise", "copy"] * 2 + ["cut", "drop", "add"])
    if way == "flip":
        data[at] ^= 1 << rng.randrange(8)
    elif way == "cut":
        del data[at:]
    elif way == "add":
        data[at:at] = rng.randbytes(size)
    else:
        source = rng.randrange(len(data) - size + 1)
        data[at : at + size] = {
            "zeros": bytes(size),
            "ones": b"\xff" * size,
            "noise": rng.randbytes(size),
            "copy": whole[source : source + size],
            "drop": b"",
        }[way]
    return data, f"{way} of {size} at {at}"


def changes(result, original):
    ours, theirs = ({**r.attributes, **r.datasets} for r in (result, original))
    shared = ours.keys() & theirs.keys()
    return ours.keys() ^ theirs.keys() | {n for n in shared if bits(ours[n]) != bits(theirs[n])}


def bits(value):
    array = np.asarray(value)
    return array.dtype, array.shape, array.tobytes()


def unprotected(path, result):
    """What the first files stored with no checksum: text, and datasets of one number."""
    with h5py.File(path) as file:
        if CHECKSUMS in file.attrs:
            return set()
    names = {name for name, value in result.attributes.items() if isinstance(value, str)}
    return names | {n for n, a in result.datasets.items() if a.dtype.kind == "U" or a.size == 1}


def wiped(array, original):
    """Fletcher's sum, which the first files rely on, cannot tell 0x0000 from 0xFFFF."""
    new, old = (np.frombuffer(a.tobytes(), np.uint16) for a in (array, original))
    return not new.any() or (new % 0xFFFF == old % 0xFFFF).all()


def cases(folder, rng, count):
    """Samples as they were written, and as they would be today, with names for their modes."""
    for sample in rng.sample(SAMPLES, count):
        yield sample
        old = load(sample)
        names = np.array([mode if "box" in old.datasets else f"φ{mode}" for mode in old.modes])
        attributes = {name: value for name, value in old.attributes.items() if name != "triangles"}
        save(Result({**old.datasets, "mode": names}, attributes), folder / sample.name)
        yield folder / sample.name


def fuzz(folder, seed, count):
    rng, path, outcomes = random.Random(seed), folder / "damaged.h5", Counter()
    samples = min(len(SAMPLES), 1 + count // 100)
    for source in cases(folder, rng, samples):
        whole, spots, original = source.read_bytes(), weak_spots(source), load(source)
        allowed = unprotected(source, original)
        for _ in range(count // (2 * samples)):
            data, how = damaged(whole, spots, rng)
            path.write_bytes(data)
            print(source, how, file=sys.stderr, flush=True)
            faulthandler.dump_traceback_later(HUNG, exit=True)
            outcomes[outcome(path, original, allowed)] += 1
    faulthandler.cancel_dump_traceback_later()
    return outcomes


def outcome(path, original, allowed):
    try:
        result = load(path)
    except InputError as error:
        causes = "is (damaged|cut short|not an HDF5 file|not a whole result|empty)"
        return "refused" if re.match(f"{re.escape(str(path))} {causes}", str(error)) else str(error)
    changed = changes(result, original)
    if allowed:
        numbers = changed & result.datasets.keys() - allowed
        allowed = allowed | {n for n in numbers if wiped(result.datasets[n], original.datasets[n])}
    if changed - allowed:
        return f"loaded with other {sorted(changed - allowed)}"
    return "unseen in an old file" if changed else "same"


if __name__ == "__main__":
    load(SAMPLES[0])
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = fuzz(Path(sys.argv[1]), *map(int, sys.argv[2:]))
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / before
    print(json.dumps({"outcomes": found, "growth": growth}))
