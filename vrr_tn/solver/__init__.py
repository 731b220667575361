"""Options → a result: the fixed point of Dyson's equation and the diagrams, as dt → 0.

    run.py          `solve`; `settings.py` checks its options
    screening/      chooses the cut and the blocks, from trial runs on a coarse grid
    refinement.py   chooses the grids, and solves one after another until they agree
    driver.py       finds the fixed point on one grid, with the regime's `equations/`
    record.py       extrapolates, and makes the result; `checkpoint.py` saves the state in it
    cost.py         `cost`

None of these asks which regime is running.
"""
