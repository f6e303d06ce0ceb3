"""An index that is opened once, and then searched and changed by its external ids."""
