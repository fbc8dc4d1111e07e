"""Stage 3: branch and bound over all the candidates, by the native trees or an outside solver."""

from skdash.core.proof.driver import Prover

__all__ = ["Prover"]
