"""Reading and writing users' files: text, tables, GIS layers and time series."""
