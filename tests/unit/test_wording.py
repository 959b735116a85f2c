import pytest

from pvscope.wording import NO_BREAK, decibels


@pytest.mark.parametrize(
    ("loss_db", "words"), [(0.284, "loses 0.28"), (-0.11, "gains 0.11"), (-0.001, "loses 0.00")]
)
def test_a_negative_loss_reads_as_a_gain(loss_db, words):
    assert decibels(loss_db) == f"{words}{NO_BREAK}dB"
