"""Index, retrieve and train: the steps that the command and the trainer node share."""
