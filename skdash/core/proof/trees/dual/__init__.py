"""The perspective bound for groups and for any loss, from a dual point."""
