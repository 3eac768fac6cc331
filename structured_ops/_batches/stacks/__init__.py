"""Many matrices in one kind of storage, with arithmetic that runs over all of them at once."""
