"""A station's end of the air: its own channels, and the beams that it radiates through them."""
