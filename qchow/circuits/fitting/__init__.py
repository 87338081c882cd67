"""Circuits that are fitted numerically, where that beats the constructions.

`schedule` decides what is fitted. `compression` and `chains` shrink a state to a core of few
qubits, `structure` searches for the places of the CZ gates, and `ansatz` fits the gates between.
"""

from qchow.circuits.fitting.schedule import LARGEST_IN_BLOCKS, plans, suits, suits_parties

__all__ = ["LARGEST_IN_BLOCKS", "plans", "suits", "suits_parties"]
