"""The stages that turn a prior and demos into a policy: index, retrieve, train and export."""
