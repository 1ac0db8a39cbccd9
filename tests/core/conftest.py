import pytest


@pytest.fixture(params=["numpy", "numba"])
def engine(request):
    return request.param
