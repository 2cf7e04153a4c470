"""The split M = D − A, input checks, block products, threads, Chebyshev and Lanczos, errors."""
