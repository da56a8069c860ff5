"""Proteases and the bonds that they cut. Light to import: parameter classes validate with it."""

import re
import string
from dataclasses import dataclass

from proteo_cli.core.errors import UsageError

ANY_RESIDUE = string.ascii_uppercase


def _except(residues: str) -> str:
    return "".join(residue for residue in ANY_RESIDUE if residue not in residues)


@dataclass(frozen=True)
class Enzyme:
    """Cuts each bond between a residue of `left` and a residue of `right`."""

    name: str
    left: str
    right: str
    is_broad: bool = False  # cuts so often that many pieces are too short to be reversed

    @property
    def is_unspecific(self) -> bool:
        return self.left == self.right == ANY_RESIDUE

    @property
    def cuts_before(self) -> bool:
        """Whether the recognised residue begins a peptide (Asp-N) rather than ends it."""
        return len(self.right) < len(self.left)

    def cuts(self, left: str, right: str) -> bool:
        return left in self.left and right in self.right


ENZYMES = {
    enzyme.name: enzyme
    for enzyme in (
        Enzyme("trypsin", "KR", _except("P")),
        Enzyme("trypsin/p", "KR", ANY_RESIDUE),
        Enzyme("lys-c", "K", _except("P")),
        Enzyme("lys-c/p", "K", ANY_RESIDUE),
        Enzyme("lys-n", ANY_RESIDUE, "K"),
        Enzyme("lysarginase", ANY_RESIDUE, "KR"),
        Enzyme("arg-c", "R", _except("P")),
        Enzyme("asp-n", ANY_RESIDUE, "D"),
        Enzyme("glu-c", "DE", _except("P")),
        Enzyme("cnbr", "M", ANY_RESIDUE),
        Enzyme("chymotrypsin", "FWYL", _except("P"), is_broad=True),
        Enzyme("pepsin", "FL", _except("P")),
        Enzyme("elastase", "ALIV", _except("P"), is_broad=True),
        Enzyme("thermolysin", _except("DE"), "AFILMV", is_broad=True),
        Enzyme("none", ANY_RESIDUE, ANY_RESIDUE, is_broad=True),
    )
}
_ALIASES = {"noenzyme": "none", "nonspecific": "none", "unspecific": "none", "pepsina": "pepsin"}
_RULE = re.compile(r"(\[[A-Z]+\]|\{[A-Z]+\})\|(\[[A-Z]+\]|\{[A-Z]+\})")


def find_enzyme(name: str | Enzyme) -> Enzyme:
    """An enzyme by name, in any case and punctuation, or by a rule such as ``[KR]|{P}``."""
    if isinstance(name, Enzyme):
        return name
    if rule := _RULE.fullmatch(name.upper()):
        left, right = map(_residues_of, rule.groups())
        return Enzyme(rule[0], left, right, is_broad=min(len(left), len(right)) > 3)
    plain = _ALIASES.get(_plain(name), _plain(name))
    for enzyme in ENZYMES.values():
        if _plain(enzyme.name) == plain:
            return enzyme
    raise UsageError(
        f"--enzyme {name}: choose from {', '.join(ENZYMES)}, or give a rule such as '[KR]|{{P}}'"
    )


def _plain(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower())


def _residues_of(side: str) -> str:
    residues = ANY_RESIDUE if "X" in side else side[1:-1]
    return residues if side.startswith("[") else _except(residues)
