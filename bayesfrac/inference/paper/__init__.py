"""Algorithm 1 of Gupta, Pequito and Bogdan, as their program runs it: `EM.paper()`."""
