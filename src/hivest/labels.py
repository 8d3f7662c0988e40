"""The labels of area, sex, age and rules that inputs and outputs share."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

from hivest.notices import Notice

TOTAL_AREA = "total"
Rules: TypeAlias = Literal["spectrum", "eppasm"]  # whose adult projection is followed
TWO_SEXES = ("male", "female")  # in the order of every array's axis
SEXES = (*TWO_SEXES, "both")

_SEX_SPELLINGS = {
    "male": "m male males man men masculin masculino homme hommes homem homens hombre hombres h",
    "female": "f female females woman women feminin feminino femenino femme femmes mulher "
    "mulheres mujer mujeres",
    "both": "both all total both_sexes ambos tous todos ensemble les_deux",
}
_SEX_BY_SPELLING = {word: sex for sex, words in _SEX_SPELLINGS.items() for word in words.split()}
_MONTHS = "jan|fe[vb]|mar|a[pvb]r|ma[yi]|ju[nli]|a[uog]|se[pt]|o[cu]t|nov|de[cz]|ene|dic"
_DATE = re.compile(  # the last is a spreadsheet's day number
    rf"\d+[-/.]\d+[-/.]\d+.*|\d+[-/ .]+({_MONTHS}).*|({_MONTHS})\w*[-/ .]+\d+|\d{{4}}-\d\d"
    r"|[34]\d{4}"
)


def fold(text: str) -> str:
    """Text without case, accents or punctuation, for matching names as people type them."""
    plain = text
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", "_", plain.casefold()).strip("_")


def parse_sex(text: str) -> str:
    """``male``, ``female`` or ``both``, from English, French, Portuguese or Spanish."""
    try:
        return _SEX_BY_SPELLING[fold(text)]
    except KeyError:
        raise ValueError(
            Notice(
                "label.not_a_sex", "'{text}' is not a sex; write male, female or both", text=text
            )
        ) from None


def settled_sexes(texts: Iterable[str]) -> dict[str, str]:
    """Cells that the rest of their column gives another meaning, and that meaning.

    Beside H (homem, hombre) and without F, M is mulher or mujer.
    """
    letters = {text: fold(text) for text in texts}
    if "h" not in letters.values() or "f" in letters.values():
        return {}
    return {text: "female" for text, letter in letters.items() if letter == "m"}


class AgeRange(NamedTuple):
    """Ages in completed years, both ends included. ``end`` is None for an open range."""

    start: int
    end: int | None

    def __str__(self) -> str:
        if self.end is None:
            return f"{self.start}+"
        return str(self.start) if self.start == self.end else f"{self.start}-{self.end}"

    @classmethod
    def parse(cls, text: str) -> "AgeRange":
        """Read ``15-49``, ``15 to 49``, ``Y015_049``, ``50+`` or ``25``."""
        plain = re.sub(r"\s*(years?|yrs?|ans|anos|años)$", "", text.strip().lower())
        if match := re.fullmatch(r"(\d{1,3})\s*\+|(?:>=|≥)\s*(\d{1,3})", plain):
            return cls(int(match[1] or match[2]), None)
        if match := re.fullmatch(
            r"y?(\d{1,3})(?:\s*(?:[-_\u2010-\u2015\u2212]|to|a|à)\s*(\d{1,3}))?", plain
        ):
            start, end = int(match[1]), int(match[2] or match[1])
            if end < start:
                raise ValueError(
                    Notice(
                        "label.ages_reversed",
                        "the age range '{text}' ends before it starts",
                        text=text,
                    )
                )
            return cls(start, None if end == 999 else end)  # 999 is Naomi's open end
        if _DATE.fullmatch(plain):
            raise ValueError(
                Notice(
                    "label.ages_as_date",
                    "'{text}' is a date: a spreadsheet turns ages such as 5-9 into dates. Write "
                    "'5 to 9', or format the column as text",
                    text=text,
                )
            )
        raise ValueError(
            Notice(
                "label.not_ages", "'{text}' is not an age range; write 15-49, 50+ or 25", text=text
            )
        )


AGES_15_49 = AgeRange(15, 49)
AGES_15_PLUS = AgeRange(15, None)
STANDARD_AGE_RANGES = (
    AGES_15_49,
    AGES_15_PLUS,
    AgeRange(15, 24),
    AgeRange(25, 34),
    AgeRange(35, 49),
    AgeRange(50, None),
)
