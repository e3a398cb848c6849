"""The decoders' loops, which the `decoders` package calls. They allocate nothing.

`iteration.py` has the loop of GAMP and VAMP, and `direct.py` that of direct codes. Start with `state.py`,
which defines the symbols and the arrays that all these modules share.
"""
