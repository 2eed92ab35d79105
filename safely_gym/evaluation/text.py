"""Making an error's message fit for a table."""


def one_line(text: str, limit: int = 1000) -> str:
    """Text that cannot move a terminal's cursor or break a row."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text[: 2 * limit]).split())
    return text if len(text) <= limit else text[: limit - 1] + "…"
