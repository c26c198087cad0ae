"""Linear learners that cost O(non-zeros) a row."""
