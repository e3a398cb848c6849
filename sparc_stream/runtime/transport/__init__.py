"""The ZeroMQ sockets that carry frames, and the messages on them.

connections.py and pacing.py join the blocks of one graph. sockets.py and keys.py open the sockets that face
other programs. frame_messages.py has the format of a batch, which is the same in both cases.
"""
