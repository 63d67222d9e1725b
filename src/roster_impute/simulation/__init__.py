"""Generated sites, follow-up samples, loss functions and the simulation study."""
