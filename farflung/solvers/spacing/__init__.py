"""Many sites to choose: local search and bounds that take turns with the proof."""
