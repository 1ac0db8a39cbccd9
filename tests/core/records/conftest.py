from tests.core.response.conftest import _no_arithmetic_warnings, _other_rounding  # noqa: F401
