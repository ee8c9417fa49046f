"""Internal. The kinds of device that advice may move, each behind the `Control` interface."""
