"""Results: their quantities, files, checkpoints and comparison.

content.py       the datasets and attributes, and the quantities and modes that they hold
result.py        `Result` and `load`; `skewness.py`, `half_life.py` and `tables.py` serve them
fields.py        the spectrum and the correlation in space of an equation file
steady.py        the correlation, the FDT's response, the budget and the flux of a steady state
files.py         HDF5; `layout.py` labels the axes, and `validation.py` checks what was read
checkpoint.py    the file that a run writes as it goes
compare.py       `compare`; `compare_report.py` prints it
realisability.py whether any system could have a closure's correlations
"""
