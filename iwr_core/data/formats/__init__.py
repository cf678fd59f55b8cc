"""A reader for each format. `iwr_core.data.sources.FORMATS` lists them."""
