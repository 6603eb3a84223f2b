"""What a question costs before it is asked. The answers are tested through the stages."""

from tests.servers import loaded_by


def test_a_question_loads_no_library_that_only_fitting_or_solving_needs():
    loaded = loaded_by("import mediasched.planning.ads.inventory")
    assert "mediasched.planning.ads.low_inventory" in loaded
    assert not loaded & {"scipy.signal", "scipy.stats", "scipy.optimize", "ortools", "pyspark"}
