"""Closure + model + scheme → a plan that can be printed, costed and run.

    diagram → terms → networks → an order of contraction for each → schedules → Γ - γ and Σ

Start at `plan.py`, which holds the first three stages together.

    terms.py         directs a diagram's lines
    blocks.py        lists the blocks of G, Γ and Σ
    networks.py      writes a term as a network of `tensor/`
    search.py        chooses its order, among those that cotengra proposes
    contraction.py   holds one network in that order, and says how it grows with the cut
    footprint.py     schedules a plan for one grid, and counts its memory and work
    evaluator.py     sums the diagrams on that grid; `dispatch.py` runs the programs, `cluster.py`
                     does so on other machines, and `faces.py` completes a vertex by its symmetry
    report.py        gives what `cost` prints

`corners.py` is for damping that is faster than a step.
"""
