"""Components and spanning forests, against SciPy's."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

from gridlens.grid.topology import components, spanning_forest

SIZE = 25
edge_lists = st.lists(st.tuples(st.integers(0, SIZE - 1), st.integers(0, SIZE - 1)), max_size=40)
quickly = settings(max_examples=150, deadline=None, derandomize=True)


def ends_and_graph(edges):
    one, other = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(one)), (one, other)), shape=(SIZE, SIZE))
    return one.astype(np.int64), other.astype(np.int64), graph


@quickly
@given(edge_lists)
def test_components(edges):
    one, other, graph = ends_and_graph(edges)
    assert components(SIZE, one, other).tolist() == csgraph.connected_components(graph, False)[1].tolist()


@quickly
@given(edge_lists, st.integers(0, SIZE - 1))
def test_spanning_forest(edges, root):
    one, other, graph = ends_and_graph(edges)
    branches = SimpleNamespace(from_bus=one, to_bus=other)
    reached, parent, via = spanning_forest(branches, np.ones(len(one), dtype=bool), np.array([root]), SIZE)
    order, predecessor = csgraph.breadth_first_order(graph, root, directed=False)
    assert reached.tolist() == order[1:].tolist()
    assert parent[reached].tolist() == predecessor[reached].tolist()
    assert all(set(edges[via[bus]]) == {bus, parent[bus]} for bus in reached)
