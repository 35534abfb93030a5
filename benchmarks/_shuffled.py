"""A board whose matrix is wired in a random order and polarity, and a reader of its wiring page."""

import json
import random
import re
from pathlib import Path

from evencell.boards import Board, load_board
from evencell.boards.circuits import switch_lines
from evencell.resources import BOARDS


def shuffled_board(folder: Path, sizes: int | list[int], seed: int = 1) -> Board:
    path, chance = folder / "shuffled.toml", random.Random(seed)
    text = (BOARDS / "pico-cidab-24.toml").read_text().replace("module = 12", f"module = {sizes}")
    path.write_text(text)
    names = [line.name for line in switch_lines(load_board(path).file)]
    order = chance.sample([*names, "spare", "spare", "spare"], len(names) + 3)
    keys = (
        f"order = {json.dumps(order)}\nactive_low = {json.dumps(chance.sample(names, 9))}\npulled_up = true"
    )
    path.write_text(text.replace("[matrix]", f"[matrix]\n{keys}"))
    return load_board(path)


def closed_by_the_page(page: str, outputs: int) -> set[str]:
    """The plant's names for the switches that these levels of the chain close, if wired as the page says."""
    rows = re.findall(r"\| (\d+) +\| Q(.) +\| module (\d) (.) (\w+).*\| (low|high) ", page)
    assert rows
    return {
        f"m{module}_{group}_{switch}".lower()
        for chip, pin, module, group, switch, level in rows
        if outputs >> 8 * (int(chip) - 1) + "ABCDEFGH".index(pin) & 1 == (level == "high")
    }
