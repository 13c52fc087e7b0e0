"""From a result on all ranks to its folder."""
