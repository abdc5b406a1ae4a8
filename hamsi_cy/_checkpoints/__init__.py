"""Saves a fit as it goes, and takes it up again. docs/saved-files.rst describes the format."""

from .file import Checkpoint
from .journal import Journal
from .subjects import Factors, Subject, UserSum

__all__ = ["Checkpoint", "Factors", "Journal", "Subject", "UserSum"]
