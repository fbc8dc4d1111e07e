"""Changes of an asset's side, for a problem with trading terms."""
