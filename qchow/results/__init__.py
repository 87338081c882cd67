"""The objects that users hold: states, counts and decompositions, and the saved format."""
