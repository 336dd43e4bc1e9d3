"""The folder in which the command line keeps programs between runs.

`compiled/` holds what JAX compiles, and `traced/` what programs.py traces. Both can be deleted at
any time, and no fault in either stops a run.
"""

from pathlib import Path

import jax
import platformdirs

from . import terminal
from .store import Store, keep_compiled_code, private_folder, prune


def open_cache(choice: str | None) -> Store | None:
    """Switch the cache on, and return the store for traced programs; None if there is none.

    Args:
        choice: A folder, "off", or None for the user's cache folder.
    """
    if choice is not None and choice.lower() == "off":
        return None
    root = Path(choice or platformdirs.user_cache_dir("jaxcdcp", appauthor=False))
    elsewhere = jax.config.values["jax_compilation_cache_dir"] or ""  # a user's own setting stands
    try:
        root = private_folder(root.expanduser())
        traced = Store(root / "traced")
        if "://" in elsewhere:
            raise PermissionError(0, f"{elsewhere} is no local folder, so it cannot be checked")
        compiled = Store(Path(elsewhere or root / "compiled").expanduser())
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", error)
        terminal.tell(
            "Note",
            f"Cannot keep compiled code in {root}: {reason}. Choose a folder that only you may "
            f"write to, with --cache{' and JAX_COMPILATION_CACHE_DIR' if elsewhere else ''}.",
        )
        keep_compiled_code(None)
        return None
    keep_compiled_code(compiled)
    if not elsewhere:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    # Earlier versions left files in JAX's own format, which age out with the rest.
    prune([*traced.files(), *compiled.files(), *root.glob("compiled/*-cache")])
    return traced
