"""The forecasters that a mixture chooses among, a module for each family.

None knows which learner holds it. `group` is the interface through which a family joins one.
"""
