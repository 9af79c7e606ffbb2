"""What a file's name says: which sensor it is of, and which instant."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal

# A date with its time, or a time since 1970 with its fraction, is one number. In cam1_003, cam1 is one word.
_NUMBER = (
    r"[0-9]{4}[-_]?[01][0-9][-_]?[0-3][0-9][-_T ][0-2][0-9](?:[-_:]?[0-5][0-9]){2}(?:[._-][0-9]{3,})?"
    r"|[0-9]{10}_[0-9]{9}(?![0-9])|[0-9]{9,}\.[0-9]+|[0-9]+"
)
_WORD = r"(?:camera|cam|lidar|laser)_?[0-9](?=[^0-9]+[0-9])|[^\W0-9_]+"
_TOKEN = re.compile(f"(?P<number>{_NUMBER})|{_WORD}", re.IGNORECASE)

Keying = Callable[[Collection[str]], dict[str, str]]


def labels_and_numbers(stems: Collection[str]) -> dict[str, tuple[str, str]]:
    """Each name without the number that counts the files, and that number: left_07 gives left and 7."""
    alike: dict[str, dict[str, list[re.Match[str]]]] = {}
    for stem in stems:
        numbers = [each for each in _TOKEN.finditer(stem) if each["number"]]
        pattern = _TOKEN.sub(lambda each: "/" if each["number"] else each[0], stem)
        alike.setdefault(pattern, {})[stem] = numbers
    parts = {}
    for group in alike.values():
        # Of several numbers, the one that takes the most values; then a time, the longest, and the last.
        columns = enumerate(zip(*group.values(), strict=True))
        ranks = [
            (len({each[0] for each in column}), bool(epoch_stamp(column[0][0])), len(column[0][0]), at)
            for at, column in columns
        ]
        for stem, numbers in group.items():
            if not ranks:
                parts[stem] = stem, ""
                continue
            found = numbers[max(ranks)[-1]]
            sides = (side.strip("-_. ") for side in (stem[: found.start()], stem[found.end() :]))
            parts[stem] = "_".join(filter(None, sides)), _unpadded(found[0])
    return parts


def by_stem(stems: Collection[str]) -> dict[str, str]:
    return {stem: stem for stem in stems}


def by_what_differs(stems: Collection[str]) -> dict[str, str]:
    """Without padding, and without the words that all of a sensor's names have: image_near_01 is near 1."""
    tokens = {stem: [each[0] for each in _TOKEN.finditer(stem)] for stem in stems}
    shared = set.intersection(*map(set, tokens.values())) if len(stems) > 1 else set()
    keys = {
        stem: " ".join(_unpadded(each) for each in own if each not in shared or each.isdigit()) or stem
        for stem, own in tokens.items()
    }
    return _if_distinct(keys)


def by_number(stems: Collection[str]) -> dict[str, str]:
    """The number alone, for the files that are named as most are."""
    parts = labels_and_numbers(stems)
    usual = Counter(label for label, _ in parts.values()).most_common(1)[0][0]
    return _if_distinct(
        {stem: number if label == usual and number else stem for stem, (label, number) in parts.items()}
    )


def best_keys(sensors: Sequence[Collection[str]], keyings: Sequence[Keying] = ()) -> list[dict[str, str]]:
    """Each sensor's instants by stem, in the way that pairs the most files; of equal ways, the plainest."""

    def paired(keys: list[dict[str, str]]) -> int:
        return sum(count for count in uses(keys).values() if count > 1)

    ways = keyings or (by_stem, by_what_differs, by_number)
    return max(([keying(each) for each in sensors] for keying in ways), key=paired)


def uses(keys: Sequence[dict[str, str]]) -> Counter[str]:
    """How many sensors have each instant."""
    return Counter(key for own in keys for key in own.values())


def in_order(keys: Collection[str]) -> list[str]:
    """With 9 before 10."""

    def natural(key: str) -> tuple[list[str], str]:
        return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", key)], key

    return sorted(keys, key=natural)


def epoch_stamps(stems: Collection[str]) -> dict[str, int] | None:
    """Stamps, if every name's number is a time since 1970, in seconds or a finer unit."""
    stamps = {stem: epoch_stamp(number) for stem, (_, number) in labels_and_numbers(stems).items()}
    return {stem: stamp for stem, stamp in stamps.items() if stamp} if all(stamps.values()) else None


def epoch_stamp(number: str) -> int | None:
    if not re.fullmatch(r"[1-4][0-9]{9}([0-9]{3}){0,3}([._][0-9]+)?", number):
        return None
    number = number.replace("_", ".")
    return int(Decimal(number).scaleb(19 - len(number.partition(".")[0])))


def _unpadded(token: str) -> str:
    return token.lstrip("0") or "0" if token.isdigit() else token


def _if_distinct(keys: dict[str, str]) -> dict[str, str]:
    return keys if len(set(keys.values())) == len(keys) else by_stem(keys)
