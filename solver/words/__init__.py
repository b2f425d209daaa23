"""Text as the auction sees it, in two steps.

    spelling   what a text is: it tells rows apart, is stored, and must never change
    terms      what a text matches: worked out from the spelling, and free to improve

What always holds: a spelling keeps all that either its terms or format version 1's words need.
"""

from solver.words.spelling import identity, normalize

__all__ = ["identity", "normalize"]
