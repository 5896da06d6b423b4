"""Every client in every way of getting credentials, and the table that the manual has of it."""

import pytest

from matrix import ALL, PAGE, WAYS, table, works


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ALL)
def test_cell(world, name, way):
    assert works(world, ALL[name], way) == (way not in ALL[name].unsupported)


def test_the_manual_has_this_table():
    expected = table({name: [way not in client.unsupported for way in WAYS] for name, client in ALL.items()})
    assert expected in PAGE.read_text(), "run dev/e2e/matrix.py"
