"""Running a flowgraph.

An `Execution` (run.py) gives each block a `Stage` (stage.py), which runs that block in a thread or in a
process of its own (process.py and child.py). Within a stage, the `Intake` (intake.py) turns arriving frames
into *jobs*, each of which is the arguments of one call of `work`. The `Pump` (pump.py) makes those calls and
sends the output on.

Only blocks with several inputs need matching.py, which pairs their frames, and deadlocks.py.
"""
