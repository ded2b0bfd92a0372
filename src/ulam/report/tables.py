"""The former home of `Table`."""

from ulam.core.tables import Table as Table
