"""Hard EM: the Lemma 1 filter, the L1 input step and the Theorem 1 updates."""
