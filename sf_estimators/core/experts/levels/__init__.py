"""Level effects: what the linear experts miss of the categories and the calendar."""
