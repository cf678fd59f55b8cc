"""Why trials failed, and which demos to record next. It uses only what a real rig records."""
