"""One design of the scatterer: the matrices assembled once, against assembling and solving anew."""

import numpy as np
from _timing import best_seconds, show
from skfem import Basis, BilinearForm, ElementTriP0, ElementTriP1, MeshTri, condense, solve
from skfem.helpers import dot, grad

from robustlab.devices.scatterer import Scatterer, _absorbing_boundary

K = 2 * np.pi
DESIGNS = np.random.default_rng(0).random((10, 4)) * [360, 360, 0.95, 0.95]


def main() -> None:
    model = Scatterer(0.05)
    mesh = MeshTri(model.nodes.T.copy(), model.triangles.T.copy())
    basis = Basis(mesh, ElementTriP1())
    cells = basis.with_element(ElementTriP0())
    boundary = _absorbing_boundary(mesh, model.outer_radius)
    conductor = np.flatnonzero(np.hypot(*mesh.p) < 0.51)
    incident = np.exp(-1j * K * mesh.p[0])
    helmholtz = BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) - K**2 * w.permittivity * u * v)
    load = (helmholtz.assemble(basis, permittivity=1.0) + boundary) @ incident

    def anew() -> None:
        """Plain scikit-fem. It keeps the mesh, basis, boundary term and load, and does not compute zeta."""
        for design in DESIGNS:
            permittivity = cells.interpolate(np.where(model.regions(design), 2.05, 1.0))
            solve(*condense(helmholtz.assemble(basis, permittivity=permittivity) + boundary, load, D=conductor))

    ours, theirs = best_seconds(lambda: [model.zeta(design) for design in DESIGNS], anew, repeats=10)
    show("Scatterer: one design at mesh size 0.05", f"{1e3 * ours / len(DESIGNS):.1f} ms", "10 ms or less")
    show("Scatterer: speed-up over assembling and solving anew", f"{theirs / ours:.1f}x", "1.5x or more")


if __name__ == "__main__":
    main()
