"""Running a flowgraph.

An `Execution` (run.py) gives each block a `Stage` (stage.py), in a thread or in a process of its own
(process.py and child.py). Within a stage, the `Intake` (intake.py) turns arriving frames into jobs, and the
`Pump` (pump.py) has the block work on them and sends its output on.
"""
