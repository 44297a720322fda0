"""Words the errors that a user can cure."""


def explain(error: Exception) -> str:
    """For an `InputError`, an `OSError` or a `MemoryError`."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, or pick fewer channels with --channels."
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or error}{place}. Check the path, its permissions and the free disk space."
    from rtcfc_streams.text import printable

    return "\n".join(map(printable, str(error).split("\n")))
