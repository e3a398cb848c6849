"""The ZeroMQ sockets that carry frames, and the messages on them."""
