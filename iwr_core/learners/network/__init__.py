"""What the learners share that co-train a network on the demos and the kept steps."""
