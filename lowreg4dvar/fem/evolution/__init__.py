"""Through time: steps or the expansion, their tangents and adjoints, and readings of them."""
