"""What stations and the coordinator share of the physical layer: rates, streams and MCS."""
