import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("ulam", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("ulam")
