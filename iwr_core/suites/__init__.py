"""The simulators of others, in which the paper was measured. Each needs its own environment."""
