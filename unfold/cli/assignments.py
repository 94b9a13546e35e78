"""Options that take FIELD=VALUE, such as `--set` and `--map`."""

from unfold.errors import InputError


def assignments(option: str, words: list[str]) -> dict[str, str]:
    """The words that were given to an option such as `--set`, as text by name."""
    values = {}
    for word in words:
        name, equals, value = (part.strip() for part in word.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option}: found {word!r}, expected FIELD=VALUE")
        if name in values:
            raise InputError(f"{name}: found twice in {option}, expected once")
        values[name] = value
    return values
