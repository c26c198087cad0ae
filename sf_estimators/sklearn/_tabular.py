"""What the estimators of dense tables add to the others."""


class Tabular:
    #: For the pickles from before this parameter.
    n_jobs: int | None = None
