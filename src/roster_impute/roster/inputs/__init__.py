"""From the user's tables to validated, integer-coded sites."""
