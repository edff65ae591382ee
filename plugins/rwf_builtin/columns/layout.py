"""Which family models which columns, and a few words for the user on each."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rwf.plugin import Array, Block, Column, Family, InputError, LikelihoodLoss, Sample
from rwf_builtin.columns.kinds import are_copies, guessed_family
from rwf_builtin.columns.nesting import nestings
from rwf_builtin.columns.one_hot import one_hot_sets
from rwf_builtin.columns.sums import blocks_of_directions, shares_of_wholes
from rwf_builtin.families.categorical import DENSE_LEVELS, FEW_LEVELS, RARE_ROWS, Categorical
from rwf_builtin.families.combination import Combination, matching_patterns
from rwf_builtin.families.directions import Directions
from rwf_builtin.families.gaussian import Gaussian
from rwf_builtin.families.ordinal import Ordinal


class _Category(NamedTuple):
    """One column, or a one-hot set with its `patterns`."""

    places: list[int]
    codes: Array
    patterns: Array | None = None


class Layout:
    """The `numbers` are left for the forms to model. All forms share the `blocks` of the other columns."""

    def __init__(
        self,
        sample: Sample,
        asked: Mapping[str, type[Family]],
        able: Mapping[str, type[Family]],
        joint: Sequence[Sequence[str]] = (),
    ) -> None:
        """`asked` are the user's families by pattern, whose columns are taken as they are. `able` are all, by name."""
        self.sample, self.x = sample, sample.x if isinstance(sample.x, np.ndarray) else sample.x.toarray()
        self.treatments = dict.fromkeys(sample.names, "constant, so not used")
        self.blocks: list[Block] = []
        self.columns: dict[int, Column] = {}
        self.families: dict[int, type[Family]] = {}
        """Of the columns that are modelled one by one."""
        taken = self._take_joint(joint)
        left = self._take_asked(asked, able, taken)
        left = self._take_directions(left)
        self.columns |= {place: column for place in left if len((column := self._column(place)).counts) > 1}
        guessed = {place: guessed_family(self.columns[place]) for place in left if place in self.columns}
        self.wholes = self._take_shares(guessed)
        """The sets of `numbers` that are shares of one whole."""
        self._drop_copies(guessed)
        self._take_related_categories(guessed)
        self._take_singly(guessed)
        self.families = dict(sorted(self.families.items()))
        self.numbers = np.array([place for place, family in self.families.items() if family is Gaussian], int)
        self._add_blocks()

    def say(self, places: Array | list[int], treatment: str) -> None:
        self.treatments |= {self.sample.names[place]: treatment for place in places}

    def _column(self, place: int) -> Column:
        name, values = self.sample.names[place], self.x[:, place]
        return Column(name, values[~np.isnan(values)], name in self.sample.categories, name in self.sample.ordered)

    def _take_joint(self, joint: Sequence[Sequence[str]]) -> set[str]:
        """Sets that share a column are one."""
        names, sets = self.sample.names, list[set[str]]()
        for given in map(set, joint):
            if len(given) < 2:
                raise InputError("--joint needs at least two columns in each set, such as q1,q2.")
            sets = [*(own for own in sets if not own & given), given.union(*(own for own in sets if own & given))]
        for places in (sorted(map(names.index, own)) for own in sets):
            for column in map(self._column, places):
                if not column.category and len(column.counts) > FEW_LEVELS:
                    raise InputError(
                        f"--joint makes one category of several, but {column.name!r} holds measurements. "
                        "To let those go together, use --set loss.covariance=full."
                    )
            self._add(Combination(self.x[:, places]), places)
        return set[str]().union(*sets)

    def _take_asked(
        self, asked: Mapping[str, type[Family]], able: Mapping[str, type[Family]], taken: set[str]
    ) -> list[int]:
        """A column's own name outranks a pattern, and a later pattern an earlier one. Returns the other columns."""
        names = self.sample.names
        keys = {
            name: key for key in sorted(asked, key=names.__contains__) for name in LikelihoodLoss.matching(key, names)
        }
        joint: dict[tuple[type[Family], str], list[int]] = {}
        for place, name in ((place, name) for place, name in enumerate(names) if name in keys and name not in taken):
            family, column = asked[keys[name]], self._column(place)
            if not family.joint and len(column.counts) <= 1:
                continue
            if not family.takes(column):
                others = ", ".join(other for other, own in able.items() if own.takes(column))
                raise InputError(f"The family {family.name!r} cannot model column {name!r}. Choose from {others}.")
            if family.joint:
                joint.setdefault((family, "" if keys[name] == name else keys[name]), []).append(place)
            else:
                self.columns[place] = column
                self._take_singly({place: family})
        for (family, _), places in joint.items():
            if len(places) == 1:
                raise InputError(
                    f"The family {family.name!r} models several columns together, but was given only "
                    f'{names[places[0]]!r}. In loss.families, name the others too, or give a pattern such as "e*".'
                )
            self._add(family(self._values(places)), places)
        return [place for place, name in enumerate(names) if name not in keys and name not in taken]

    def _take_directions(self, left: list[int]) -> list[int]:
        numeric = np.array([place for place in left if self.sample.names[place] not in self.sample.categories], int)
        taken: set[int] = set()
        for run in blocks_of_directions(self.x, numeric, self.sample.names):
            self._add(Directions(self._values(run)), run)
            taken.update(run.tolist())
        return [place for place in left if place not in taken]

    def _take_shares(self, guessed: dict[int, type[Family]]) -> list[Array]:
        able = [place for place in guessed if not self.columns[place].category and len(self.columns[place].counts) > 2]
        wholes = list(shares_of_wholes(self.x, np.array(able, int)))
        for parts in wholes:
            self._take_singly(dict.fromkeys(parts.tolist(), Gaussian))
            for place in parts.tolist():
                del guessed[place]
        return wholes

    def _drop_copies(self, guessed: dict[int, type[Family]]) -> None:
        numbers = np.array([place for place, family in guessed.items() if family is Gaussian], int)
        for place in numbers[are_copies(self.x[:, numbers])].tolist():
            del guessed[place]
            self.say([place], "copies of other columns, so not used")

    def _take_related_categories(self, guessed: dict[int, type[Family]]) -> None:
        categories = self._categories([place for place, family in guessed.items() if issubclass(family, Categorical)])
        codes = np.array([category.codes for category in categories]).T
        nested = {found.category: found for found in nestings(codes)} if categories else {}
        for number, (places, own, patterns) in enumerate(categories):
            if (found := nested.get(number)) is None and patterns is None:
                continue
            for place in places:
                del guessed[place]
            within, x = None if found is None else found.within, self.x[:, places]
            if found is not None and within is None:
                self.say(places, "determined by other columns, so not used")
                continue
            self._add(Categorical(x, within) if patterns is None else Combination(x, within, patterns), places)
            counts = np.unique(own[~np.isnan(own)], return_counts=True)[1]
            words = _category_words(counts, len(places), nested=found is not None)
            coarser = [self.sample.names[categories[other].places[0]] for other in found.coarser] if found else []
            self.say(places, f"{words}, within {' and '.join(coarser)}" if coarser else words)

    def _categories(self, places: list[int]) -> list[_Category]:
        """Single columns come first, so that a one-hot copy of one is what adds nothing."""
        flags, sets = np.array([place for place in places if len(self.columns[place].counts) == 2], int), []
        for columns, patterns in one_hot_sets(self.x[:, flags], [self.sample.names[place] for place in flags]):
            sets.append(
                _Category(flags[columns].tolist(), matching_patterns(self.x[:, flags[columns]], patterns), patterns)
            )
        taken = {place for category in sets for place in category.places}
        return [_Category([place], self.x[:, place]) for place in places if place not in taken] + sets

    def _take_singly(self, families: Mapping[int, type[Family]]) -> None:
        self.families |= families
        for place, family in families.items():
            words = _category_words(self.columns[place].counts) if family is Categorical else family.treatment
            self.say([place], words or family.name)

    def _add_blocks(self) -> None:
        """One for each family. Columns of very many levels have their own, so that the others' stays dense."""
        together: dict[tuple[type[Family], bool], list[int]] = {}
        for place, family in self.families.items():
            if family is not Gaussian:
                sparse = family in (Categorical, Ordinal) and len(self.columns[place].counts) > DENSE_LEVELS
                together.setdefault((family, sparse), []).append(place)
        self.blocks += [Block(family(self.x[:, own]), np.array(own)) for (family, _), own in together.items()]

    def _add(self, family: Family, places: Array | list[int]) -> None:
        self.blocks.append(Block(family, np.array(places)))
        self.say(places, family.treatment or family.name)

    def _values(self, places: Array | list[int]) -> Array:
        return self.x if len(places) == self.x.shape[1] else self.x[:, places]


def _category_words(counts: Array, columns: int = 1, nested: bool = False) -> str:
    many, rare = len(counts) > FEW_LEVELS, int((counts < RARE_ROWS).sum())
    words = f"categories of {len(counts):,} levels" if many else Categorical.treatment
    if columns > 1:
        words = f"one category of {len(counts):,} levels in {columns:,} columns"
    words += " with shrunken shares" * many
    return f"{words} ({rare:,} levels of under {RARE_ROWS} rows count as one)" if rare > 1 and not nested else words
