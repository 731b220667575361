"""Run a tree in frequency space, where stationarity turns sums over time into products.

A network with k loops and two output times then costs period^(k + 2) whatever its shape, but
gains nothing from causality. That wins for long windows that reach both ways in time.
"""
