"""central-bf and central-joint: channels go to one station, and beams come back."""
