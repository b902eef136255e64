"""The bilinear strategies: bound tightening and spatial branch and bound."""
