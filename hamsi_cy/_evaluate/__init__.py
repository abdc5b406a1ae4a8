"""Ways to judge a model: held-out entries, scores on them, and a choice of rank."""

from .rank import RankChoice, choose_rank
from .scores import evaluate, evaluate_split, seen_cells
from .splits import split
