"""The paper's experiments and those like them, against general solvers that also audit them."""
