"""How far a run has come: what counts as a turn, when it has converged, when it has stalled."""
