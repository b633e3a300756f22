"""The radio channel as users can measure it: at one instant, and over a run's horizon."""
