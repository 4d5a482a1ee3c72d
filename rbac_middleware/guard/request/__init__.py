"""One request as the guard sees it: what arrived, what its endpoint demands, and what the guard has learnt."""
