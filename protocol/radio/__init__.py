"""What stations and the coordinator share of the physical layer: emissions, rates, utility."""
