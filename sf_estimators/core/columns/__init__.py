"""From raw values to coordinates that are free of units. Start reading at `encoder`."""
