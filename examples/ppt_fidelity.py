"""How close can a state with a positive partial transpose come to a maximally entangled one?

The fidelity is at most 1/d on two systems of dimension d. The model is ordinary CVXPY; symdss
finds its two Hermitian blocks of order d^2, and their symmetry leaves a linear program.
"""

import cvxpy as cp
import numpy as np

import symdss as sd


def main(d: int = 5) -> float:
    entangled = np.eye(d).ravel() / np.sqrt(d)
    rho = cp.Variable((d * d, d * d), hermitian=True)
    model = cp.Problem(
        cp.Maximize(cp.real(entangled @ rho @ entangled)),
        [rho >> 0, cp.partial_transpose(rho, (d, d), 1) >> 0, cp.trace(rho) == 1],
    )
    result = sd.solve(sd.symmetrize(model))
    print(result.table())
    print(f"{model.status}: fidelity {model.value:.6f}, against 1/d = {1 / d:.6f}")
    print("eigenvalues of the state:", np.unique(np.linalg.eigvalsh(rho.value).round(5)))
    return model.value


if __name__ == "__main__":
    main()
