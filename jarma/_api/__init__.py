"""The friendly API: validate once, call the engine, label the answers."""
