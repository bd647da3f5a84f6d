"""The liability of a pension scheme, from its members and a projection for each sex."""
