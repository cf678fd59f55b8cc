"""BridgeData V2: its raw folders, its zip files and its RLDS release."""
