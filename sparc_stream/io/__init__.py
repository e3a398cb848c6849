"""Where a flowgraph meets other programs: files, pipes, SigMF recordings and foreign sockets."""
