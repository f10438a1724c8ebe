"""Integer ambiguities: of one receiver, in the navigator and the estimators, and of a formation."""
