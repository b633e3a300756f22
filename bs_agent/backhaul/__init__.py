"""A station's end of the backhaul, from the socket up: `carriage`, `port`, `inbox`."""
