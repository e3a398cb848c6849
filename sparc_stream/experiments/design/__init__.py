"""Searching for a code that suits a channel. `designer.py` has the whole, and calls the others.

Terms:
    rate: Bits of message for each real sample.
    cost: The decoder's work for each bit of message. Its unit, a *point*, is the work that a Hadamard
        transform does for one of its values.
    caps: The user's limits on a code's columns, its length and its cost.
    shape: A code's structure, apart from its exact size and rate.
    plan: A shape with a size and a rate, which state evolution expects to work.
    candidate: A code that is about to be simulated.
    design: A candidate that has passed that simulation.
    spread: The width of a code's waterfall, as a share of its rate. It shrinks as frames get longer.
"""
