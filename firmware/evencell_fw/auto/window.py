"""The path of release 0.1.0 for estimation.window."""

from ..estimation.window import Window as Window
