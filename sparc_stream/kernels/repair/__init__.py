"""The kernels of the erasure code, which `delivery.repair.erasure_code` calls."""
