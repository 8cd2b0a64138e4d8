from drawn_fits import edge_fit, posterior_fit, relabelled

__all__ = ["edge_fit", "posterior_fit", "relabelled"]
