"""What every other folder stands on: compiling, saving and migrations, and checks of arguments.

Nothing here knows of learning.
"""
