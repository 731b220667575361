"""Upper limits on input. They lie above real use, and turn a typo into a quick error."""

FILE_BYTES = 20_000_000
LOOPS = 5  # of a term of Γ
VERTICES = 2 * LOOPS + 2  # a term of Σ of the same order has one more than that term
INCLUDE_DEPTH = 32
LMAX = 1_000
KMAX = 10_000
MODES = 2_000
EQUATIONS = 24
FIELDS = 8  # that equations evolve
FIELD_MODES = 50_000  # of all those fields
TRIADS = 100_000_000  # of those modes, for a closure
PARAMETERS = 200
FORMULA_CHARACTERS = 4_000
FORMULA_DEPTH = 150
TERMS = 200  # of an equation, once it is multiplied out
DERIVATIVES = 32  # of one term
POPULATIONS = 100
TRACERS = 100_000
STEPS = 100_000
SWEPT_VALUES = 30
ITERATIONS = 100_000
THREADS = 1_024
MEMORY_BYTES = 1e30

#: The environment in which every library for matrix products starts with one thread.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "BLIS", "OMP")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
