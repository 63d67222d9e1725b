"""Compare the methods on the follow-up sample, where no full truth is known."""
