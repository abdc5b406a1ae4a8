"""The compiled kernels that several parts share, and in ``simd`` their vector loops."""
