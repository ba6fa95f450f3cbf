"""UG, the unified gradient method: UGNH with β = 0 (paper 5, equations 8 and 9).

    x⁺ = Wx − α(g(x) + z)        z⁺ = z − (I − W)(g(x) + z − Kx)

With K = 0 it is gradient tracking. With K = W / α on lazy weights and a common start, it is EXTRA.
"""

from flockopt.algorithms.methods.ugnh import Ugnh


class Ug(Ugnh):
    name = "ug"
    has_momentum = False
