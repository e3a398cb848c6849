"""The SPARC blocks of GNU Radio Companion, and their installer, which `sparc-stream companion` runs.

`bundle` has the blocks themselves, and `definitions` describes them to Companion's editor. `install` copies
both into a folder, by default the one that `folder` finds.
"""
