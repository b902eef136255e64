"""Tables as people save them: reading CSV, TSV and xlsx, and writing CSV."""
