import numpy as np
import pytest

from tests.golden import cases


@pytest.mark.parametrize("case", cases.CASES)
def test_forecasts_are_the_recorded_ones_up_to_rounding(case):
    with np.load(cases.PATH) as golden:
        for kind, values in cases.answers(case).items():
            assert values == pytest.approx(golden[f"{case}-{kind}"], rel=1e-6, abs=1e-5), kind
