"""Fit a periodic Gaussian process by gradient descent through solve and slogdet, in PyTorch."""

import torch

import structured_ops as so

n = 2**14
angles = torch.arange(n, dtype=torch.float64) * torch.pi / n


def covariance(amplitude, length, noise):
    kernel = amplitude**2 * torch.exp(-2 * (torch.sin(angles) / length) ** 2)
    return so.Circulant(kernel) + noise**2 * so.Identity(n)


torch.manual_seed(0)
truth = torch.tensor([1.5, 0.01, 0.3], dtype=torch.float64)
data = covariance(*truth).sqrtm() @ torch.randn(n, dtype=torch.float64)

logs = torch.tensor([1.0, 0.03, 1.0], dtype=torch.float64).log().requires_grad_()
optimiser = torch.optim.Adam([logs], lr=0.05)
for _ in range(300):
    optimiser.zero_grad()
    K = covariance(*logs.exp())
    loss = (data @ K.solve(data) + K.slogdet().logabsdet) / (2 * n)
    loss.backward()
    optimiser.step()

fitted = logs.detach().exp()
for name, true, found in zip(("amplitude", "length", "noise"), truth, fitted, strict=True):
    print(f"{name:<10} true {true:.4f}   fitted {found:.4f}")
torch.testing.assert_close(fitted, truth, rtol=0.1, atol=0)
