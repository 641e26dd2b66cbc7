"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, where they can be traced and changed."""

import sys
import warnings

import numba

from farflung.core.kernels import bits

INTERPRETED = bool(numba.config.DISABLE_JIT)


def stand_in_for_numba():
    """Supply what only compiled code has: silent overflow and two instructions."""
    warnings.filterwarnings("ignore", category=RuntimeWarning, module=".*heuristics")
    stand_ins = {
        "ones": (bits.ones, lambda word: int(word).bit_count()),
        "lowest": (bits.lowest, lambda word: (int(word) & -int(word)).bit_length() - 1),
    }
    for module in [module for name, module in sys.modules.items() if name.startswith("farflung")]:
        for name, (intrinsic, stand_in) in stand_ins.items():
            if vars(module).get(name) is intrinsic:
                setattr(module, name, stand_in)
