"""Each structure as data: a level for every age, plus products of an age pattern and an index."""

from dataclasses import dataclass
from typing import Literal

Sharing = Literal["all", "sex", "own"]
"""Which populations have the same vector: all of them, those of one sex, or each alone."""


@dataclass(frozen=True)
class Product:
    pattern: str
    index: str
    pattern_sharing: Sharing = "all"
    index_sharing: Sharing = "all"
    scaled: bool = False
    """Whether each population multiplies it by a number of its own, named `pace`."""
    deviation: bool = False
    """Whether it describes a departure from the main trend. There may be none, so it has a ridge
    in place of constraints."""


@dataclass(frozen=True)
class GroupStructure:
    products: tuple[Product, ...]
    simpler: "GroupStructure | None" = None
    """The structure whose maximum is the start. Its products match the first of these."""
    level_sharing: Sharing = "own"
    """If `alpha` is shared, each population adds a number of its own, named `level`."""

    @property
    def own_age_vectors(self) -> int:
        """How many parameters at each age rest on one population's deaths alone."""
        patterns = sum(p.pattern_sharing == "own" and not p.deviation for p in self.products)
        return patterns + (self.level_sharing == "own")

    @property
    def own_indices(self) -> int:
        """The same for each year."""
        return sum(p.index_sharing == "own" and not p.deviation for p in self.products)


_COMMON = Product("common_beta", "common_kappa")
_OF_A_SEX = Product("sex_beta", "sex_kappa", "sex", "sex", deviation=True)
_OWN = Product("beta", "kappa", "own", "own", deviation=True)
_COMMON_AGE = Product("common_beta", "kappa", index_sharing="own")

STRATIFIED = GroupStructure((_COMMON,), level_sharing="all")
COMMON_FACTOR = GroupStructure((_COMMON,), STRATIFIED)
THREE_WAY = GroupStructure((Product("common_beta", "common_kappa", scaled=True),), COMMON_FACTOR)
JOINT_K = GroupStructure((Product("beta", "common_kappa", pattern_sharing="own"),), THREE_WAY)
COMMON_AGE_EFFECT = GroupStructure((_COMMON_AGE,), THREE_WAY)
TWO_COMMON_AGE_EFFECTS = GroupStructure(
    (_COMMON_AGE, Product("common_beta2", "kappa2", index_sharing="own")), COMMON_AGE_EFFECT
)
AUGMENTED = GroupStructure((_COMMON, _OWN), COMMON_FACTOR)
NESTED = GroupStructure((_COMMON, _OF_A_SEX, _OWN), COMMON_FACTOR)
RELATIVE = GroupStructure((Product("common_beta", "kappa", index_sharing="own", deviation=True),))

STRUCTURES = {
    "stratified": STRATIFIED,
    "common_factor": COMMON_FACTOR,
    "three_way": THREE_WAY,
    "joint_k": JOINT_K,
    "common_age_effect": COMMON_AGE_EFFECT,
    "augmented": AUGMENTED,
    "relative": RELATIVE,
}
