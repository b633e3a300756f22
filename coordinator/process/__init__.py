"""The coordinator as a real process: its socket, who may join, and its two clocks."""
