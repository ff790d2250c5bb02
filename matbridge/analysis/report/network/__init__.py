"""The parts of the report that need a network. The page uses them only through `content`."""
