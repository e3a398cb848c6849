"""Running a flowgraph: a stage for each block, in a thread or in a process of its own."""
