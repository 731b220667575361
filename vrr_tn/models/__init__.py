"""Quadratic models: their couplings γ, linear terms and noise.

base          the `Model` class, and the `Evolution` of a model out of equilibrium
sphere        VRR and other flows on the sphere
clusters/     VRR with several populations on real orbits, and their coherence times
kpz           the KPZ equation on a ring
fields/       equations that are typed as text, for fields on a periodic box or ring
explicit      any model, from its array of couplings; `inputs` reads such arrays
select        from `--model` to a model; `files` reads model files
checks        the checks of a user's model; `conservation` has those that the FDT needs
shipped       whether a subclass still has a shipped γ
subsets       a model with another cut, or with only some of its tracers
identity      the fingerprint that a result stores, and how two models differ
"""
