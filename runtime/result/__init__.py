"""The models of result.json. They compute nothing."""
