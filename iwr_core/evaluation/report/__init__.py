"""An evaluation's page, plots, tables and videos."""
