"""Prints the player-slots that SMPyBandits plays in a CPU-second: MCTopM with KL-UCB, 9 channels, 3 players."""

import importlib
import importlib.util
import random
import sys
import time
from pathlib import Path

MEANS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
PLAYERS = 3
SLOTS = 5000


def main() -> None:
    """Play one run with none of the package's bookkeeping, so the figure flatters it."""
    package = importlib.util.find_spec("SMPyBandits")
    if package is None or package.origin is None:
        sys.exit("SMPyBandits is not installed")
    # Its modules import each other by their bare names.
    sys.path.insert(0, str(Path(package.origin).parent))
    rule = importlib.import_module("Policies").klUCB
    team = importlib.import_module("PoliciesMultiPlayers").MCTopM(PLAYERS, len(MEANS), rule).children
    for player in team:
        player.startGame()

    start = time.process_time()
    for _ in range(SLOTS):
        choices = [player.choice() for player in team]
        for player, arm in zip(team, choices):
            state = float(random.random() < MEANS[arm])
            if choices.count(arm) == 1:
                player.getReward(arm, state)
            else:
                player.handleCollision(arm, state)
    print(PLAYERS * SLOTS / (time.process_time() - start))


if __name__ == "__main__":
    main()
