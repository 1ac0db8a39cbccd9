"""The errors that the service raises, and the wording shared by its messages."""

import os
import re
from importlib import import_module
from types import ModuleType


class UsageError(ValueError):
    """A wrong call or an unusable store. Nothing was written (exit code 2)."""


class StoreInUse(UsageError):
    """Another run holds the result (exit code 2)."""


class JobError(RuntimeError):
    """The job broke. Committed blocks are kept, and the same command resumes (exit code 1)."""


class DamagedResult(JobError):
    """Stored fits do not match their commit record."""


class NoFit(LookupError):
    """A row has no fit.

    Attributes
    ----------
    index : tuple of int
    status : str
        ``invalid``, ``missing``, ``failed`` or ``pending``.
    reason : str
    """

    def __init__(self, index: tuple[int, ...], status: str, reason: str) -> None:
        super().__init__(index, status, reason)
        self.index, self.status, self.reason = index, status, reason

    def __str__(self) -> str:
        return f"row {row_label(self.index)} has no fit: it is {self.status} ({self.reason})"


def row_label(index: tuple[int, ...]) -> str:
    return str(index[0]) if len(index) == 1 else str(index)


def printable(text: str) -> str:
    """Text from a store, made unable to steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise UsageError(f"{package} is not installed: pip install 'aaa-batch[{extra}]'") from None


_SECRET_NAME = re.compile(r"(AWS|AZURE|GOOGLE)_.*(KEY|KEY_ID|SECRET|TOKEN|PASSWORD)$", re.IGNORECASE)
_SECRET_TEXT = re.compile(
    r"(?<=://)[^\s@]*:[^\s@]*(?=@)"  # user:password@ in an address
    r"|(?<=\?)[\w-]+=\S+"  # a signed query
    r"|(?<=<AWSAccessKeyId>)[^<]+|(?<=<SignatureProvided>)[^<]+|(?<=<Token-0>)[^<]+"
)


def scrub(text: str) -> str:
    """Remove credentials from text that is bound for a store, a log or a message."""
    for name, value in os.environ.items():
        if len(value) >= 8 and _SECRET_NAME.match(name):
            text = text.replace(value, "***")
    return _SECRET_TEXT.sub("***", text)


def describe(error: BaseException) -> str:
    """One line on an error, free of credentials."""
    text = " ".join(scrub(str(error)).partition("Debug source:")[0].split())
    # Of an object store's XML, only the message is for people.
    text = re.sub(r"<\?xml.*<Message>(.*?)</Message>.*</Error>", r"\1", text)
    if isinstance(error, UsageError | JobError | NoFit):
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
