"""The scenario format: its models, and reading them from YAML."""
