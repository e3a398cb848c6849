"""Searching for a code that suits a channel. The entry point is `design_code`, in designer.py.

It has two sources of candidates. plain_designer.py takes them from state evolution. State evolution does not
describe an outer code, so outer_designer.py takes them from an evolution strategy (outer_search.py).
confirmation.py simulates the candidates of both, and floors.py looks for an error floor in the winner.

Terms:
    rate: Bits of message for each real sample.
    cost: The decoder's work for each bit of message. Its unit, a *point*, is the work that a Hadamard
        transform does for one of its values.
    caps: The user's limits on a code's columns, its length and its cost.
    plain code: In this package, any code with no outer code.
    direct code: A code whose sections each have samples of their own, which are ±1. It is searched as a
        kind of outer code.
    shape: The coarse structure of a code. A plain code's shape leaves its length and its rate open. An outer
        code's shape leaves its exact rate and its genes open.
    genes: The real numbers that set an outer code's checks, degrees and powers.
    plan: A plain code's shape with a length and a rate, which state evolution expects to work.
    candidate: A code that is about to be simulated.
    confirmation: The simulation that decides whether a candidate's frame error rate (FER) is low enough.
    design: A candidate that has passed its confirmation.
    spread: The width of a code's waterfall, as a share of its rate. It shrinks as frames get longer.
"""
