import pytest


def long_cases(*cases):
    """Cases of a parametrised test that only `make test-release` runs."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.long)
        for case in cases
    ]
