"""The coordinator as a real process: its socket, who may join, and the pace of slow motion."""
