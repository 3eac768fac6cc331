"""PyTorch."""

from __future__ import annotations

import sys

from .standard import Array, Library


class Torch(Library):
    def is_tracked(self, x: Array) -> bool:
        torch = sys.modules["torch"]
        return bool(
            x.requires_grad
            or x.is_inference()
            or torch._C._functorch.is_functorch_wrapped_tensor(x)
            or torch.autograd.forward_ad.unpack_dual(x).tangent is not None
        )

    def is_tracing(self) -> bool:
        return self.is_tracked(self.xp.zeros(1) + 1)

    def detach(self, x: Array) -> Array:
        return x.detach()

    def to_numpy(self, x: Array) -> Array:
        return x.detach().cpu().resolve_conj().resolve_neg().numpy()

    def copy(self, x: Array) -> Array:
        return x.clone()  # asarray(copy=True) would cut the autograd graph
