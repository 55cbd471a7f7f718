"""The uncertainty of estimates: the delta method, profiles, influence and the bootstrap."""
