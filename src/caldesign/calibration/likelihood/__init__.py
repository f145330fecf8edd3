"""The likelihood of the parameters, with each response's noise and bias integrated out."""
