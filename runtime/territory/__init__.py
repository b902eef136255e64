"""One plan and one proof for many feeders, each of which is searched by itself."""
