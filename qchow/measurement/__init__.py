"""Check a prepared state against a pure target, from measured counts or from a matrix.

`targets` finds the basis in which the target is symmetric, and `settings` chooses what to measure.
`weights` gives every outcome a weight whose mean is the fidelity, and `bounds` does so for a lower
bound. `estimation` turns counts into that mean, and `verification` says what it certifies.
"""
