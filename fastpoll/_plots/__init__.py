"""Pictures. Importing any of them needs the `plot` extra."""

from fastpoll._extras import require

require("matplotlib", "plot")
