"""The forecasters that are mixed, with a folder for each family. Start reading at `family`.

None knows which learner holds it.
"""
