"""A matrix as the list of its entries, against the same matrix written out."""

import numpy as np
import pytest

from worldlink_common.numerics.entries import Entries


@pytest.mark.parametrize("count", [0, 5, 60])
def test_its_parts_are_those_of_the_dense_matrix(count):
    random = np.random.default_rng(count)
    rows, columns = np.sort(random.integers(0, 6, count)), random.integers(0, 8, count)
    entries = Entries(rows, columns, random.normal(size=count), (6, 8))
    dense = np.zeros(entries.shape)
    np.add.at(dense, (rows, columns), entries.values)
    some_rows, some_columns = np.array([1, 0, 0, 1, 1, 0], bool), np.array([7, 0, 3])
    for part, expected in [
        (Entries.of(entries.as_sparse()), dense),
        (entries.in_rows(some_rows), dense[some_rows]),
        (entries.in_columns(some_columns), dense[:, some_columns]),
        (entries.between_rows(2, 5), dense[2:5]),
    ]:
        np.testing.assert_allclose(part.as_sparse().toarray(), expected, atol=1e-14)
    np.testing.assert_allclose(entries.diagonal(), dense.diagonal(), atol=1e-14)
