"""How each kind of problem goes from the filter through the search to the proof."""
