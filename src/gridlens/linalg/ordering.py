"""A fill-reducing order for the columns of a sparse least-squares problem."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from gridlens.arrays import Ints
from gridlens.linalg.jit import kernel


def column_graph(row_start: Ints, column: Ints, size: int) -> sparse.csr_array:
    """The pattern of HᵀH + I: two columns are neighbours where a row holds both."""
    rows = sparse.csr_array((np.ones(len(column)), column, row_start), shape=(len(row_start) - 1, size))
    graph = rows.T.tocsr() @ rows + sparse.eye_array(size, format="csr")
    graph.indices = graph.indices.astype(np.int32, copy=False)
    graph.indptr = graph.indptr.astype(np.int32, copy=False)
    return graph


def elimination_order(graph: sparse.csr_array) -> Ints:
    """Minimum degree, then a postorder of the elimination tree, which makes supernodes contiguous."""
    if graph.nnz == graph.shape[0]:
        return np.arange(graph.nnz, dtype=np.int32)
    order = _minimum_degree(graph)
    return order[_postorder(elimination_tree(graph.indptr, graph.indices, order))]


def _minimum_degree(graph: sparse.csr_array) -> Ints:
    # SciPy exposes SuperLU's ordering only through a factorisation, so ask for one that drops everything.
    # The ordering reads the pattern of A + Aᵀ, for which one triangle is enough.
    triangle = sparse.triu(graph, format="csc")
    triangle.data[:] = 1e-9
    triangle.setdiag(1.0)
    factor = spilu(
        triangle,
        permc_spec="MMD_AT_PLUS_A",
        drop_tol=1,
        fill_factor=1,
        diag_pivot_thresh=0,
        panel_size=1,
        relax=1,
        options={"SymmetricMode": True, "Equil": False},
    )
    return np.argsort(factor.perm_c).astype(np.int32)


@kernel
def elimination_tree(start: Ints, neighbour: Ints, order: Ints) -> Ints:
    """The parent of each column of the reordered graph, or −1 at a root."""
    size = len(order)
    rank = np.empty(size, np.int32)
    parent = np.empty(size, np.int32)
    ancestor = np.empty(size, np.int32)
    for j in range(size):
        rank[order[j]] = j
        parent[j] = ancestor[j] = -1
    for j in range(size):
        for entry in range(start[order[j]], start[order[j] + 1]):
            node = rank[neighbour[entry]]
            while 0 <= node < j:
                above = ancestor[node]
                ancestor[node] = j
                if above < 0:
                    parent[node] = j
                node = above
    return parent


@kernel
def _postorder(parent: Ints) -> Ints:
    """Each subtree in one run, its root last. Relies on parents coming after their children."""
    size = len(parent)
    subtree = np.zeros(size + 1, np.int32)
    for j in range(size):
        subtree[j] += 1
        subtree[parent[j]] += subtree[j]  # index −1, the spare slot, stands for the parent of all roots
    free_end = subtree.copy()
    order = np.empty(size, np.int32)
    for j in range(size - 1, -1, -1):
        place = free_end[parent[j]] - 1
        free_end[parent[j]] -= subtree[j]
        free_end[j] = place
        order[place] = j
    return order
