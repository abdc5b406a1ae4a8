"""The ``hamsi-cy`` command."""

from .run import main
