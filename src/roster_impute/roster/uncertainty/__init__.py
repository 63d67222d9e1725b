"""Multiple imputation: draws of the unobserved households, and the errors that they imply."""
