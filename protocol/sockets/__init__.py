"""The ZeroMQ sockets that carry the protocol between real processes."""
