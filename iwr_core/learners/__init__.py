"""The learners, each of which turns demos and retrieved steps into a policy."""
