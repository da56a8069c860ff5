"""Two kinds of compiled loop. Neither allocates, so neither counts references to its arrays."""

from proteo_cli.core.compiled import kernel

_RELAXED = {"arcp", "contract", "reassoc", "nsz"}  # but infinities keep their meaning

entry = kernel(_nrt=False, no_cfunc_wrapper=True, fastmath=_RELAXED)
# Called only by other kernels: without a wrapper for Python it compiles in half the time.
inner = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, fastmath=_RELAXED)
