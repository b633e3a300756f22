"""What `beamhaul inspect` says of a channel file: what it proves, and what it leaves open."""
