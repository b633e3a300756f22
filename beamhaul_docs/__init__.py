"""What builds the manual. It is in no wheel.

A checkout is on its users' import path, so a plainer name could hide a module of theirs.
"""
