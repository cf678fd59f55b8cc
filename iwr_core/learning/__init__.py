"""The one training loop, and the network blocks that embeddings and the policy share."""
