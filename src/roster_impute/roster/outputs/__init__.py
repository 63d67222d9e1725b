"""A completed site as tables and as a summary."""
