"""Network parts that the embeddings and the policies share."""
