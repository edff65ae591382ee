"""Answers in words that have an order, such as never … always."""

import re
from collections.abc import Sequence


def _two_sided(low: str, high: str) -> str:
    """The usual grades on both sides of a neutral answer."""

    def sides(*grades: str, word: str) -> str:
        return "|".join(form for grade in grades for form in (f"{grade} {word}", f"{word} {grade}"))

    grades = [
        ("extremely", "completely", "totally", "entirely", "very strongly", "definitely"),
        ("strongly", "very", "highly"),
        (),
        ("mostly", "moderately", "quite", "fairly", "rather"),
        ("somewhat", "tend to"),
        ("slightly", "a little", "mildly"),
    ]
    below, above = ([sides(*grade, word=word) or word for grade in grades] for word in (low, high))
    middle = f"neutral|neither|undecided|neither {low} n?or {high}|neither {high} n?or {low}"
    return " < ".join([*below, middle, *reversed(above)])


_QUALITY = (
    "( (important|useful|likely|satisfied|interested|familiar|confident|concerned|effective|well|often|helpful))?"
)
_SCALES = [
    [re.compile(step) for step in scale.split(" < ")]
    for scale in (
        _two_sided("disagree", "agree"),
        _two_sided("(dis|un)satisfied", "satisfied"),
        _two_sided("unlikely", "likely"),
        _two_sided("unimportant", "important"),
        _two_sided("unhappy", "happy"),
        _two_sided("uncomfortable", "comfortable"),
        _two_sided("(difficult|hard)", "easy"),
        _two_sided("negative", "positive"),
        _two_sided("oppose", "(support|favou?r)"),
        _two_sided("disapprove", "approve"),
        _two_sided("inaccurate", "accurate"),
        _two_sided("unfavou?rabl[ey]", "favou?rabl[ey]"),
        "never < almost never|hardly ever < very rarely < rarely < seldom < occasionally < sometimes|some of the time"
        " < about half the time < often < frequently < usually|most of the time < very often|very frequently"
        " < almost always < always|all (of )?the time",
        "never < rarely < yearly|annually|once a year < a few times a year < monthly|once a month"
        " < (a few|several) times a month < weekly|once a week < (a few|several) times a week"
        " < daily|every day|once a day < several times a day",
        "terrible|awful < very (poor|bad) < poor|bad < below average < fair < average|ok|okay|neutral|satisfactory"
        " < above average < good < very good < excellent < outstanding",
        "none < very low < low < medium|moderate|middle|med < high < very high",
        "none|absent < minimal < mild|slight < moderate < severe < very severe|extreme",
        "very small < small < medium < large|big < very large",
        "much (worse|less) < worse|less < (somewhat|slightly) (worse|less) < (about )?(the )?same"
        " < (somewhat|slightly) (better|more) < better|more < much (better|more)",
        "definitely not < probably not < might or might not|maybe < probably( yes)? < definitely( yes)?",
        "none at all|not at all < a little < a moderate amount|somewhat < quite a bit < a lot < a great deal|very much",
        f"not at all{_QUALITY}|not{_QUALITY} at all < not (very|so|too){_QUALITY} < (slightly|a little){_QUALITY}"
        f" < somewhat{_QUALITY} < (moderately|fairly){_QUALITY} < quite( a bit)?{_QUALITY} < very{_QUALITY}"
        f" < extremely{_QUALITY}",
    )
]
_NO_ANSWER = re.compile(
    r"(i )?(don'?t|do not) know|dk|not sure|unsure|no opinion|no answer|not applicable|does not apply|refused"
    r"|unfamiliar|(i )?prefer not to (say|answer)|can'?t (say|choose)"
)
_NUMBERED = re.compile(r"([0-9]{1,2})(?:(?: ?[-–=:.)] ?| \(?)[^\W\d].*|\+)?")
"""A point of a numbered scale: 3, 3+, "1 - Poor" or "5 (Very likely)"."""


def is_no_answer(level: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(_plain(level)))


def scale_order(levels: Sequence[str]) -> list[str] | None:
    """The `levels` from the lowest to the highest, if each is a different step of one scale."""
    if len(levels) < 3:  # Two levels are the same in any order.
        return None
    numbered = [int(point[1]) if (point := _NUMBERED.fullmatch(level)) else None for level in levels]
    words = [_plain(level) for level in levels]
    worded = (
        [next((rank for rank, step in enumerate(scale) if step.fullmatch(word)), None) for word in words]
        for scale in _SCALES
        if len(levels) <= len(scale)
    )
    for ranks in (numbered, *worded):
        if None not in ranks and len(set(ranks)) == len(levels):
            return [level for _, level in sorted(zip(ranks, levels, strict=True))]
    return None


def _plain(level: str) -> str:
    words = re.sub(r"\(.*\)$", "", level.lower().replace("’", "'").replace("_", " "))
    return " ".join(re.findall(r"[\w']+", words))
