"""Which code page a file is in, when it is not UTF-8 and does not say.

Each reading is priced in bits by how usual its letters are, and the cheapest wins. General
detectors expect running prose: a table has a few names, which they often misread.
"""

import re
import unicodedata
from itertools import islice, pairwise

WESTERN = "cp1252"
NAMES = {
    WESTERN: "Windows-1252",
    "cp1251": "Windows-1251",
    "gb18030": "GBK",
    "cp949": "Windows-949",
    "cp932": "Shift JIS",
    "cp950": "Big5",
    "euc_jp": "EUC-JP",
    "koi8_r": "KOI8-R",
    "cp866": "DOS 866",
}
# The bits that a code page must save to be believed. Excel writes the first five.
_DOUBT = dict.fromkeys(NAMES, 14) | {WESTERN: 0, "cp950": 12}
_DOUBT |= dict.fromkeys(("cp1251", "gb18030", "cp949", "cp932"), 8)
_SAMPLE_WORDS = 400
# No code page puts a byte below 0x40 inside a letter, so these are whole words.
_WORD = re.compile(rb"(?<![\x40-\xff])[\x40-\x7f]*+[\x80-\xff][\x40-\xff]*")
_IN_A_ROW = re.compile(rb"[\x80-\xff]{2}|[\x81-\x90\x9d]")  # or bytes that Western text lacks
# The bytes of the commoner half of each standard's ideographs.
_COMMON_IDEOGRAPHS = {
    "gb18030": ("gb2312", b"\xb0\xa1", b"\xd7\xf9"),
    "cp932": ("cp932", b"\x88\x9f", b"\x98\x72"),
    "euc_jp": ("euc_jp", b"\xb0\xa1", b"\xcf\xd3"),
    "cp950": ("cp950", b"\xa4\x40", b"\xc6\x7e"),
}
# Of a Hangul syllable, as Unicode numbers its parts: doubled consonants, compound vowels and
# most final consonants are rare in names.
_RARE_INITIALS = frozenset({1, 4, 8, 10, 13, 15})
_USUAL_VOWELS = frozenset({0, 1, 4, 5, 6, 8, 9, 13, 14, 18, 20})
_USUAL_FINALS = frozenset({0, 1, 4, 8, 16, 21})
_USUAL_CYRILLIC, _RARE_CYRILLIC = "оеаинтсрвлкм", "дпуяызбгчйхжшюцьіїє"
_PINYIN = dict.fromkeys(map(ord, "áàéèêíìóòúùü"))  # the accented letters that GBK has too
_PUNCTUATION = "\u00a0\u2018\u2019\u201c\u201d\u2013\u2014«»°…•·№\u3000、。・"


def likely_code_pages(data: bytes) -> list[str]:
    """The likeliest first. Accented letters that stand among plain ones are always Western."""
    if not _IN_A_ROW.search(data):
        return [WESTERN]
    words = {match[0][:200] for match in islice(_WORD.finditer(data), 50 * _SAMPLE_WORDS)}
    sample, bits = sorted(words)[:: len(words) // _SAMPLE_WORDS + 1], {}
    for page, doubt in _DOUBT.items():
        bits[page] = doubt + sum(_word_bits(w.decode(page, "replace"), page) for w in sample)
    # What cannot be read as Western text, and reads even worse as anything else, is not text.
    return sorted((page for page in bits if bits[page] <= bits[WESTERN]), key=bits.__getitem__)


def _word_bits(word: str, page: str) -> float:
    bits = sum(_letter_bits(letter, page) for letter in word)
    for first, second in pairwise(word):
        if first.isascii() and second.isascii():
            continue
        if first.islower() and second.isupper():
            bits += 8
        elif first.isupper() and second.isupper():
            bits += 1.5
        if first.isalpha() and second.isalpha():
            plain = first.isascii() or second.isascii()
            if page == WESTERN:
                bits += 0 if plain else 5
            elif plain and not (first + second).translate(_PINYIN).isascii():
                bits += 8
    return bits


def _letter_bits(letter: str, page: str) -> float:
    if letter.isascii():
        return 4.5
    if letter == "\ufffd":
        return 40
    if letter in _PUNCTUATION:
        return 7
    name = unicodedata.name(letter, "")
    if name.startswith("LATIN") and page == WESTERN:
        return 6
    if name.startswith("CYRILLIC") and page in ("cp1251", "koi8_r", "cp866"):
        small = letter.lower()
        return 4 if small in _USUAL_CYRILLIC else 6 if small in _RARE_CYRILLIC else 10
    if name.startswith(("HIRAGANA", "KATAKANA")) and page in ("cp932", "euc_jp"):
        return 7
    if name.startswith("HANGUL SYLLABLE") and page == "cp949":
        return _syllable_bits(letter)
    if name.startswith("CJK") and page in _COMMON_IDEOGRAPHS:
        standard, first, last = _COMMON_IDEOGRAPHS[page]
        return 11 if first <= letter.encode(standard, "ignore") <= last else 18
    return 12 if len(letter.encode(page, "replace")) == 1 else 22


def _syllable_bits(syllable: str) -> float:
    if len(syllable.encode("euc_kr", "ignore")) != 2:  # outside the 2,350 in everyday use
        return 22
    initial, rest = divmod(ord(syllable) - 0xAC00, 21 * 28)
    vowel, final = divmod(rest, 28)
    oddities = (initial in _RARE_INITIALS, vowel not in _USUAL_VOWELS, final not in _USUAL_FINALS)
    return 9.5 + 4 * sum(oddities)
