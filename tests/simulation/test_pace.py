"""The forecast that a simulation shows."""

import logging
from types import SimpleNamespace

import pytest

from vrr_tn.simulation import pace


@pytest.mark.parametrize("threads", [1, 4])
def test_compilation_is_left_out_of_the_forecast(threads, monkeypatch, caplog):
    """Compiling takes 60 s, and then each thread makes ten realisations in 3 s."""
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(pace, "time", clock)
    caplog.set_level(logging.INFO, "vrr_tn")
    wave, shown = 10 * threads, pace.Pace(100 * threads, threads)
    for batch in range(3 * threads):
        clock.monotonic = lambda now=63 + 3 * (batch // threads): now
        shown.show(10 * (batch + 1))
    assert caplog.messages == [
        f"{wave} of {10 * wave} realisations",
        f"{2 * wave} of {10 * wave} realisations, about 24 s to go",
        f"{3 * wave} of {10 * wave} realisations, about 21 s to go",
    ]
