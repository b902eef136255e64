"""Projects that grideco writes from a catalogue, where a voltage limit binds."""
