"""Tables as people save them: reading CSV, TSV, xlsx and GIS layers, and writing CSV."""
