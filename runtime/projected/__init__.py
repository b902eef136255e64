"""The default strategy: branch and tighten on the charger counts alone."""
