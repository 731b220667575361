"""Options → a result: the fixed point of Dyson's equation and the diagrams, as dt → 0.

    run.py         `solve`; `request.py` and `settings.py` check its options
    screen.py      chooses the cut and the blocks, with `screening/`
    climb.py       solves the grids of `grids.py` in turn, until they agree
    driver.py      finds the fixed point on one grid, a window of layers at a time
    equations.py   goes from Σ to the propagator, by `dyson.py` and `fdt.py`
    record.py      makes the result; `stationary_record.py` extrapolates it
    estimate.py    `cost`

Out of equilibrium, `two_time/` has its own equations, grids, ranking of blocks and datasets.
"""
