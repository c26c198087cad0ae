"""The mathematics, on float64 arrays. Imports neither river nor scikit-learn."""
