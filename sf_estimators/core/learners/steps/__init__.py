"""The compiled stages of the default learners, which `learners.mixed` puts in order."""
