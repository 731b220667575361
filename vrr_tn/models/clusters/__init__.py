"""Star clusters around a black hole: from orbits in parsecs to couplings in 1/Myr.

model         the `Cluster` class, and its γ
couplings     J_l between populations, and the coherence time
orbits        the averages over Keplerian orbits and over cusps that J_l needs
validity      precession times, warnings where the theory fails, and the error of binning
contents      the checked entries of a cluster; `stars` reads tables of tracers
timescales    the report of `vrr-tn timescales`
"""
