"""A reader for each format. `iwr_core.data.importing.sources.FORMATS` lists them."""
