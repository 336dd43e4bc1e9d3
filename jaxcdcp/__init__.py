"""Differentiable pricing of catastrophe reinsurance on compound dynamic contagion claims."""

import time

import lazy_loader

# Source that is newer than this may not be the source that is running.
_IMPORTED_AT = time.time()

# The public names are listed in __init__.pyi and load on first use, which lets the command line
# answer `--help` without importing JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
