"""What every layer needs: errors, files, configuration, progress and the workspace."""
