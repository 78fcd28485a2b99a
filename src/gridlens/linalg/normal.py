"""The normal equations of one weighted least-squares problem, factored and ready to solve."""

import numpy as np

from gridlens.arrays import Floats
from gridlens.linalg import blocks, cholesky
from gridlens.linalg.inverse import selected_inverse
from gridlens.linalg.symbolic import Structure

# On the diagonal, this holds an unknown at zero to every digit and leaves the pattern as it is.
PINNED = 1e120


class NormalEquations:
    """G = HᵀWH on a fixed structure. Unknowns are in elimination order, two to a column."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.values = blocks.empty_blocks(len(structure.factor.row))
        self.pivot_ratio = 0.0
        self._pair = blocks.empty_blocks(structure.size)

    @property
    def is_factored(self) -> bool:
        return self.pivot_ratio > 0

    def assemble(self, jacobian: Floats, weight: Floats) -> None:
        """Put G into `values`, where a caller may add to it before factorising."""
        self.values.fill(0.0)
        blocks.add_gain(self.structure.rows, jacobian, weight, self.values)

    def factorise(self, anchor: Floats) -> bool:
        """Add `anchor` to the diagonal and factor. False where the matrix is not positive definite."""
        blocks.add_diagonal(self.structure.factor.start, self.values, anchor)
        self.pivot_ratio = cholesky.factorise(self.structure.factor, self.values)
        return self.is_factored

    def least_squares(self, jacobian: Floats, weight: Floats, residual: Floats) -> Floats:
        """G⁻¹·HᵀW·residual. H may be newer than the factor."""
        blocks.weighted_gradient(self.structure.rows, jacobian, weight, residual, self._pair)
        self.solve_pair(self._pair)
        return self._pair[:, :, 0].copy()

    def solve_pair(self, vectors: Floats) -> None:
        """Overwrite two right-hand sides, of shape (size, 2, 2), with their solutions."""
        pattern = self.structure.factor
        cholesky.solve_in_place(pattern.start, pattern.row, self.values, vectors)

    def variances(self, jacobian: Floats) -> tuple[Floats, Floats]:
        """The diagonals of G⁻¹ and of H·G⁻¹·Hᵀ."""
        pattern = self.structure.factor
        inverse = blocks.empty_blocks(len(pattern.row))
        selected_inverse(pattern.start, pattern.row, self.values, inverse)
        of_unknowns = inverse[pattern.start[:-1]].diagonal(axis1=1, axis2=2)
        return of_unknowns, blocks.row_variances(self.structure.rows, jacobian, inverse)
