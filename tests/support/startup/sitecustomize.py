"""Each Python that a test starts runs this first, or it would spend a third of its time collecting garbage."""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)  # registered first, so it runs last
