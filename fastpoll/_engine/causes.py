"""In words: why a value misses its tolerance or cannot be found, and what to do."""

from fastpoll_kernels.tasks import Cause

END_OF_FIT = "beyond that rate, the fit of a Weibull time's transform does not hold"
UNDECIDED = "beyond that bound, an iteration neither settled nor diverged"
KINKS = "Constant, uniform or discrete times give the law kinks or jumps that lie too close together."
EXPLANATIONS = {
    Cause.ROUNDING: "Rounding allows no better here. Pass a larger tol or rtol.",
    Cause.KINKS: f"{KINKS} Round those times to a coarser step, or pass a larger tol or rtol.",
    Cause.MERGED_PATHS: (
        "Its paths are merged, and finer merging would take too much time or memory. Pass a larger tol or rtol, ask "
        "for one path, or use simulate."
    ),
    Cause.FITTED_TAIL: (
        "The transform of a lognormal or Weibull time is a fit, which follows neither the far tail nor the density "
        "at 0. Stay nearer to the body of the law, or accept a law's estimate from return_error=True."
    ),
    Cause.HEAVY_LOAD: (
        "The load is too near 1 for parameters in double precision. Use heavy_traffic(), or a larger tol or rtol."
    ),
    Cause.OVERFLOW: "A moment overflows the range of a double. Use a longer time unit.",
    Cause.TINY_VARIANCE: (
        "A variance is so tiny beside the mean that rounding spoils it. Use percentiles to describe the spread."
    ),
    Cause.UNDECIDED_DECAY: (f"A decay rate is only a lower bound: {UNDECIDED}. Lower the load, or use isf."),
    Cause.END_OF_FIT: f"The decay rate is only a lower bound: {END_OF_FIT}. Use isf.",
    Cause.NEAR_A_LIMIT: (
        "A derivative is taken at a load, a flow into a queue or a switch-over time of 0, where it loses digits. "
        "Move that parameter a little above 0."
    ),
    Cause.SQUARE_ROOT: (
        "At a load or a switch-over time of 0, a standard deviation of 0 may rise as a square root, whose slope is "
        "infinite. Use var instead."
    ),
    Cause.NEAR_A_GAP: (
        "Here a quantile leaps from one jump of the CDF to the next, and an evaluator with rtol gives a value between "
        "them, so as to stay smooth. An optimizer may pass such points. For the value itself, use a law or a sweep."
    ),
    Cause.NO_CONVERGENCE: (
        "The queue lengths' infinite product did not settle, or a busy period was not found. That happens when "
        "customers circle for very many cycles in separate parts of the network or behind several gates, or when its "
        "times span too many orders of magnitude. Lower the load or the highest routing probabilities, or use simulate."
    ),
    Cause.TOO_MANY_PATHS: (
        "Customers stay for so many visits, or the cycle is so long, that their paths cannot be followed. "
        "Lower the highest routing probabilities, or use mean_time_in_system or simulate."
    ),
    Cause.NO_TALBOT: "Talbot's contour runs into a singularity of the transform in the left half-plane.",
    Cause.ON_A_JUMP: (
        "There is no derivative here, as a quantile sits on a lone jump of the CDF. Pass rtol, use sf(t) as the "
        "metric, or move the parameters a little."
    ),
    Cause.AT_A_BOUND: "There is no derivative here, as a parameter is at its bound. Move it a little.",
}


def explain(cause: int, failed: bool) -> str:
    """Without a cause, the usual one for a value that has or has not `failed`."""
    return EXPLANATIONS[Cause(cause) or (Cause.NO_CONVERGENCE if failed else Cause.ROUNDING)]
