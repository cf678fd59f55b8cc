"""The retrieval report, which shows whether a selection is worth training on."""
