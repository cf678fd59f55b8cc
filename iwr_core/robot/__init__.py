"""The arm's mathematics and rules. Everything here is told the time, and never sleeps."""
