"""The public warning, apart from the code that gives it, so that importing it is quick."""


class InputChangeWarning(UserWarning):
    """A column is not as it was in the rows that the model has learned."""

    __module__ = "sf_estimators"
