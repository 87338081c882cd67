"""Check a prepared state against a pure target, from measured counts or from a matrix.

`targets` finds the basis in which the target is symmetric, `directions` chooses what to measure,
and `settings` builds the circuits. `weights` gives every outcome a weight whose mean is the
fidelity, by the target's `multipoles`; where the settings are too few, `bounds` gives a bound.
`estimation` turns counts into that mean and its interval, `phase` fits a GHZ state's phase, and
`verification` says what is certified. The readout's correction and the tests of the counts are
shared with `analyze`, in `analysis/readout.py` and `analysis/consistency.py`.
"""
