"""What an algorithm sees of a run: its task, requests for evaluations, scores and solutions."""
