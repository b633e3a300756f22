"""Every message and its bytes: on the backhaul, on the air and to management."""
