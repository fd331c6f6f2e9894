"""The findings model: a probability for each class, from ten seconds of a lead set."""
