"""The commands that show and tidy a workspace: status, diff, rename, remove and clean."""
