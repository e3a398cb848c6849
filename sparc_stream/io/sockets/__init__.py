"""The ZeroMQ sockets of other programs, such as GNU Radio and srsRAN."""
