"""The experts with a proven bound. They are no `Family`, as the proof says how to mix them."""
