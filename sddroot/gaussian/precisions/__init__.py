"""The kinds of precision that a field can have, each behind the interface of `base.Precision`."""
