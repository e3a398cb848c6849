"""Exchanging items with the ZeroMQ sockets of other programs, such as GNU Radio and srsRAN.

A `SocketReader` gets messages from an `Inbox`, and has a `MessageParser` turn them into items. A
`SocketWriter` makes messages, and has a `TrackedSender` deliver them. Both stand on a `PeerSocket`.
"""
